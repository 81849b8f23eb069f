"""Prices and markets: series, classes, away quotes and the books that hold orders."""
