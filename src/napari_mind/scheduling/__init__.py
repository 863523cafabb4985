"""Cuts an image into tiles, and runs a function over them with Dask."""
