"""A whole image: measure its noise, calibrate, and denoise or check its tiles."""
