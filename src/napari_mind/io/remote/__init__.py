"""Reads Zarr at a URL, through the `remote` extra."""
