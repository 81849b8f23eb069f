"""Listing series (Rule 404)."""
