"""Deconvolution: estimates the specimen behind a blurred volume.

Where a comment on a constant quotes "the suite", it means `benchmarks/suites/deconvolution.py`,
run by `benchmarks/constants.py`. Its ringing is in standard deviations of the noise (sigma).
"""
