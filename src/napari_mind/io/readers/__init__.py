"""The readers, by suffix. Each lists the images in a file, without reading them."""

from collections.abc import Callable
from pathlib import Path

from napari_mind.io.readers import (
    bioio,
    czi,
    deltavision,
    jpeg,
    lif,
    mrc,
    nd2,
    ngff,
    npy,
    olympus,
    png,
)
from napari_mind.io.readers.hdf5 import bigdataviewer, layouts
from napari_mind.io.readers.tiff import pages
from napari_mind.io.series import Series

READERS: dict[str, Callable[[Path], list[Series]]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"), pages.series),
    ".ome": pages.companion_series,
    ".zarr": ngff.series,
    ".png": png.series,
    ".npy": npy.series,
    ".nd2": nd2.series,
    ".lif": lif.series,
    ".czi": czi.series,
    **dict.fromkeys((".jpg", ".jpeg"), jpeg.series),
    **dict.fromkeys(layouts.SUFFIXES, layouts.series),
    ".ims": layouts.imaris_series,
    **dict.fromkeys((".mrc", ".mrcs", ".rec", ".st"), mrc.series),
    **dict.fromkeys((".dv", ".r3d"), deltavision.series),
    **dict.fromkeys((".oif", ".oib"), olympus.series),
}


def reader_for(path: Path) -> Callable[[Path], list[Series]]:
    # Most XML files are no images, so that suffix is not in the table that batches use.
    if bigdataviewer.is_xml(path):
        return bigdataviewer.xml_series
    return READERS.get(".zarr" if path.is_dir() else path.suffix.lower(), bioio.series)
