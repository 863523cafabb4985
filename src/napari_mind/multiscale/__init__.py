"""The paper's method: the multiscale test, its calibration, and the smoothest image in it.

Read `estimator.py` first. It minimises one of the `regularizers` with one of the `solvers`,
within the `confidence` set that one of the `dictionaries` and the `calibration` define.
"""
