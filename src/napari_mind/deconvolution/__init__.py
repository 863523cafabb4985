"""Deconvolution: estimates the specimen behind a blurred volume.

Where a comment on a constant quotes "the suite", it means the scenes in
`benchmarks/suites/deconvolution.py`, scored by `benchmarks/constants.py`. Decibels are changes
of the PSNR, and ringing is in standard deviations of the noise (sigma).
"""
