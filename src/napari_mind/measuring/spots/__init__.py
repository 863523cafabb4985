"""Spot detection in one volume: a matched filter proposes, and a local model fit decides.

"SD" is the standard deviation of the Gaussian spot that is looked for, and the unit of most
lengths.
"""
