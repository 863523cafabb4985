"""Measures a point-spread function in an image of beads.

The last two axes of an image are called lateral, and any before them are its depth.

Comments on constants quote `benchmarks/suites/beads.py`, scored by `benchmarks/constants.py`.
The "error" is the percentage of the PSF's intensity that lies in the wrong voxels. It is 1% for
bright beads, 5% for overlapping wide-field cones, 10% for dim beads and 13% for coarsely
sampled ones. A change of the error is given in percentage points.
"""
