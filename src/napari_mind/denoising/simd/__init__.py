"""Explicit SIMD vectors for compiled functions."""
