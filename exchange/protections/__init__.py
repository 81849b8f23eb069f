"""Protections (Rules 515, 519 and 532): pure functions that return a verdict with its prices."""
