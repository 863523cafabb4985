"""The hooks that napari calls, and the conversion of layers to stacks. It needs no Qt."""
