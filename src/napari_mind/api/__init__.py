"""The public functions on images: arrays, xarrays and what `read` returns."""
