"""The napari widgets. Nothing else in the package imports Qt or magicgui."""
