"""Reads HDF5, through the `formats` extra, in whichever layout the file has."""

from pathlib import Path

from napari_mind.io.readers import bioio
from napari_mind.io.readers.hdf5 import bigdataviewer, datasets, imaris
from napari_mind.io.readers.vendors import library
from napari_mind.io.stack import Series, series_of


def series(path: Path) -> list[Series]:
    with library("h5py").File(path, "r") as file:
        if imaris.is_layout_of(file):
            stacks = [imaris.stack(path, file)]
        elif bigdataviewer.is_layout_of(file):
            stacks = bigdataviewer.stacks(path, file, bigdataviewer.xml_beside(path))
        else:
            stacks = datasets.stacks(path, file)
    return [one for stack in stacks for one in series_of(stack)]


def imaris_series(path: Path) -> list[Series]:
    """Imaris used the same suffix for other formats before version 5.5."""
    if library("h5py").is_hdf5(path):
        return series(path)
    try:
        return bioio.series(path)
    except bioio.UnknownFormatError:
        raise ValueError(
            "it is damaged, or from an Imaris older than 5.5. Save it again with a "
            "newer Imaris"
        ) from None
