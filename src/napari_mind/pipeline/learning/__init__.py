"""Learns a model from samples of images, and tests a model on a new image."""
