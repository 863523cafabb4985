"""Finds and measures spots. `finder.py` lists the stages.

"SD" is the standard deviation of a Gaussian spot.
"""
