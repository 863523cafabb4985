"""Reads HDF5, through the `formats` extra, in whichever layout the file has."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from napari_mind.io.readers import bioio
from napari_mind.io.readers.hdf5 import bigdataviewer, datasets, imaris
from napari_mind.io.readers.vendors import library
from napari_mind.io.series import Series, series_of

SUFFIXES = (".h5", ".hdf5", ".hdf")


def series(path: Path) -> list[Series]:
    with library("h5py").File(path, "r") as file:
        if imaris.is_layout_of(file):
            stacks = [imaris.stack(path, file)]
        elif bigdataviewer.is_layout_of(file):
            stacks = bigdataviewer.stacks(path, file, bigdataviewer.xml_beside(path))
        else:
            stacks = datasets.stacks(path, file)
    return [one for stack in stacks for one in series_of(stack)]


def without_parts(files: Sequence[Path]) -> list[Path]:
    """Leave out the files whose pixels one of the others links to, or opens as well."""
    # BigDataProcessor writes two headers, and only the one for Imaris is calibrated.
    headers = sorted(files, key=lambda path: path.suffix.lower() != ".ims")
    claimed: set[Path] = set()
    repeated = set()
    for header in headers:
        if (parts := _linked_by(header)) and parts <= claimed:
            repeated.add(header)
        claimed |= parts
    return [
        path
        for path in files
        if path not in repeated and not (claimed and path.resolve() in claimed)
    ]


def _linked_by(path: Path) -> set[Path]:
    """Return the other HDF5 files that hold an Imaris or a BigDataViewer file's pixels."""
    if path.suffix.lower() not in (*SUFFIXES, ".ims"):
        return set()
    # What cannot be read is reported when its turn comes.
    with contextlib.suppress(Exception), library("h5py").File(path, "r") as file:
        if imaris.is_layout_of(file) or bigdataviewer.is_layout_of(file):
            held = {
                Path(part).resolve() for one in series(path) for part in one().files
            }
            return {part for part in held if part.suffix != ".xml"} - {path.resolve()}
    return set()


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
