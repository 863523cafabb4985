"""Measures a point-spread function in an image of beads.

The last two axes of an image are called lateral, and any before them are its depth.
"""
