"""Reads outputs without the package's own readers."""

import tifffile
import zarr

OUTPUTS = ["out.ome.tif", "out.ome.zarr"]


def pixels(path):
    return zarr.open_array(path / "0")[:] if path.is_dir() else tifffile.imread(path)
