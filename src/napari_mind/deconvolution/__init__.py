"""Deconvolution: estimates the specimen behind a blurred volume."""
