"""An HDF5 file in no known layout. Each dataset that holds an image is a series."""

import json
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import even_chunks, lazy
from napari_mind.io.readers.description import Description, letters_of
from napari_mind.io.readers.hdf5 import tables
from napari_mind.io.readers.vendors import library
from napari_mind.io.series import UNLABELLED

# An error or a note names at most this many datasets.
_MOST_NAMED = 3


def stacks(path: Path, file: Any) -> list[Stack]:
    h5py, datasets = library("h5py"), []

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and node.size:
            datasets.append(node)

    file.visititems(visit)
    numeric = [dataset for dataset in datasets if dataset.dtype.kind in "fiu"]
    images = tables.images(numeric)
    remedy = "To open one as an image, give it an attribute such as axes='yx'"
    if datasets and not images:
        raise ValueError(
            f"it holds no image, only tables or thumbnails: {_listed(datasets)}. {remedy}"
        )
    taken = {image.name for image in images}
    doubtful = [d for d in numeric if d.name not in taken and tables.could_be_image(d)]
    note = f"datasets that look like tables are left out: {_listed(doubtful)}. {remedy}"
    about = Description(notes=[note] if doubtful else [])
    return [_stack(path, image, about) for image in images]


def _listed(datasets: list[Any]) -> str:
    names = [
        f"{dataset.name.lstrip('/')!r} ({' x '.join(map(str, dataset.shape))})"
        for dataset in datasets[:_MOST_NAMED]
    ]
    return ", ".join(names) + (" and others" if len(datasets) > _MOST_NAMED else "")


def _stack(path: Path, dataset: Any, shared: Description) -> Stack:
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
    spacings = {a: (size, "um") for a, size in zip("XYZ", sizes, strict=False)}
    chunks = dataset.chunks or even_chunks(dataset.shape)
    data = lazy(
        path, partial(_open, path, dataset.name), dataset.shape, dataset.dtype, chunks
    )
    name = f"{path.stem} {dataset.name.lstrip('/')}"
    return (shared | Description(spacings, notes=notes)).of(
        Stack(data, axes, name=name, files=[path])
    )


def _open(path: Path, name: str) -> Callable[[Region], Array]:
    file = library("h5py").File(path, "r")
    read = partial(file[name].__getitem__)
    weakref.finalize(read, file.close)
    return read
