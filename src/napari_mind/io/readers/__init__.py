"""The readers, by suffix. Each lists the images in a file, without reading them."""

from collections.abc import Callable
from pathlib import Path

from napari_mind.io.readers import czi, lif, nd2, ngff, npy, png
from napari_mind.io.readers.tiff import pages
from napari_mind.io.stack import Series

READERS: dict[str, Callable[[Path], list[Series]]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".lsm"), pages.series),
    ".zarr": ngff.series,
    ".png": png.series,
    ".npy": npy.series,
    ".nd2": nd2.series,
    ".lif": lif.series,
    ".czi": czi.series,
}
