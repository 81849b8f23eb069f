"""The SQLite record: journal, events, orders and snapshots."""
