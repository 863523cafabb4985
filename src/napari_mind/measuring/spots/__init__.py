"""Spot detection in one volume: a matched filter proposes, and a local model fit decides.

"SD" is the standard deviation of the Gaussian spot that is looked for, and the unit of most
lengths.

"The suite" in the comments on constants is benchmarks/suites/spots.py. It has 246 spots, and
scores an F1 of 94% without a false row. Almost any change to the fit moves that F1 a little, so
differences of up to about 1.5 points may be chance.
"""
