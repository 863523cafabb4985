"""The learned denoiser. It makes the picture, and guarantees nothing."""
