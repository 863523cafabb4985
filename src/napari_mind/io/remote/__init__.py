"""Reads Zarr at a URL, through the `remote` extra.

The stores are our own, because Zarr takes any absent chunk for zeros. obstore reports a missing
bucket or a redirect to a login page as an absent chunk, and its errors quote signed URLs.
"""
