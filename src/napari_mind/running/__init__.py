"""Tiles, and the one runner that does a task on them."""
