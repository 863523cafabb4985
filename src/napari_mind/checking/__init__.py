"""Tests any denoiser's result against its raw data, and repairs it."""
