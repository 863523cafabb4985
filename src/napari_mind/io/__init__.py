"""Opens and saves images with their axes, pixel sizes and channel names."""
