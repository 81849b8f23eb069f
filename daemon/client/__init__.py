"""What the trading commands share: finding a daemon, asking it, and printing its answers."""
