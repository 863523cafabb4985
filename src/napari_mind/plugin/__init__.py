"""What napari calls, and the passage between its layers and stacks. It needs no Qt."""
