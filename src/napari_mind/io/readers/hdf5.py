"""Reads HDF5, through the `formats` extra. Each numeric dataset is a series."""

import json
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Region
from napari_mind.io.lazy import even_chunks, lazy
from napari_mind.io.readers.description import Description, letters_of
from napari_mind.io.readers.vendors import library
from napari_mind.io.stack import UNLABELLED, Series, Stack, series_of


def series(path: Path) -> list[Series]:
    h5py, datasets = library("h5py"), []

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "fiu" and node.size:
            datasets.append(node)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        # Beside an image, lines are its coordinates or its tables.
        least = 2 if any(dataset.ndim > 1 for dataset in datasets) else 1
        stacks = [
            _stack(path, dataset) for dataset in datasets if dataset.ndim >= least
        ]
    return [one for stack in stacks for one in series_of(stack)]


def _stack(path: Path, dataset: Any) -> Stack:
    about, names = dataset.attrs, [axis.label for axis in dataset.dims]
    if "axistags" in about:  # As ilastik writes them.
        names = [axis["key"] for axis in json.loads(about["axistags"])["axes"]]
    elif (
        isinstance(text := about.get("axes"), str | bytes) and len(text) == dataset.ndim
    ):
        names = list(text if isinstance(text, str) else text.decode())
    axes, notes = letters_of(names)
    if (
        not any(names)
        and dataset.ndim == 3
        and 4 * dataset.shape[2] < min(dataset.shape[:2])
    ):
        axes = "YX" + UNLABELLED  # As code that comes from MATLAB stacks its frames.
    # As Fiji's HDF5 plugin writes them: for Z, Y and X.
    sizes = np.ravel(about.get("element_size_um", []))[::-1]
    steps = {a: (size, "um") for a, size in zip("XYZ", sizes, strict=False)}
    chunks = dataset.chunks or even_chunks(dataset.shape)
    data = lazy(
        path, partial(_open, path, dataset.name), dataset.shape, dataset.dtype, chunks
    )
    name = f"{path.stem} {dataset.name.lstrip('/')}"
    return Description(steps, notes=notes).of(
        Stack(data, axes, name=name, files=[path])
    )


def _open(path: Path, name: str) -> Callable[[Region], Array]:
    file = library("h5py").File(path, "r")
    read = partial(file[name].__getitem__)
    weakref.finalize(read, file.close)
    return read
