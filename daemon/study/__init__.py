"""Studying a day: replaying, recording, exporting and comparing it, and the strike listing rule."""
