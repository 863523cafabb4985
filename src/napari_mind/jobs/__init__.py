"""Runs from file to file: outputs that can be resumed, batches and plates."""
