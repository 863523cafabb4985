"""The change points of one trace.

"The suite" in the comments on constants is benchmarks/suites/steps.py.
"""
