"""Opens any supported image, lazily."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import imagecodecs
import numpy as np

from napari_mind.io import record
from napari_mind.io.lazy import Mapped, UnreadableError
from napari_mind.io.readers import ngff, vendors
from napari_mind.io.readers.tiff import pages as tiff
from napari_mind.io.stack import UNLABELLED, Series, Stack, as_series

PathLike = str | os.PathLike[str]


def _npy_series(path: Path) -> list[Series]:
    array = np.lib.format.open_memmap(path, mode="r")
    order = "C" if array.flags.c_contiguous else "F"
    data = Mapped(path, array.offset, array.shape, array.dtype, order).lazy()
    axes = UNLABELLED * array.ndim
    return as_series(axes, array.shape, lambda: Stack(data, axes, files=[path]))


def _png_series(path: Path) -> list[Series]:
    """A PNG cannot be decoded in parts."""
    pixels = imagecodecs.png_decode(path.read_bytes())
    return [lambda: Stack(da.from_array(pixels), "YXS"[: pixels.ndim], files=[path])]


READERS: dict[str, Callable[[Path], list[Series]]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".lsm"), tiff.series),
    ".zarr": ngff.series,
    ".png": _png_series,
    ".npy": _npy_series,
    ".nd2": vendors.nd2_series,
    ".lif": vendors.lif_series,
    ".czi": vendors.czi_series,
}


def is_image(path: Path) -> bool:
    return ngff.is_zarr(path) or path.suffix.lower() in READERS


def stem(path: Path) -> str:
    """Return a file's name without its suffix, nor a ".ome" before that."""
    return path.stem.removesuffix(".ome")


def read(path: PathLike, series: int = 0) -> Stack:
    """Open an image file or a Zarr folder, with its metadata.

    Parameters
    ----------
    series
        Which of the file's images (scenes, positions, wells), counted from 0.

    Raises
    ------
    OSError
        If the file is missing, damaged or not an image.
    """
    path = Path(path).absolute()
    if not path.exists():
        raise FileNotFoundError(f"Cannot read {path}: there is no such file.")
    if not is_image(path):
        raise UnreadableError(path, f"it is not one of {', '.join(READERS)}")
    try:
        found = READERS[".zarr" if path.is_dir() else path.suffix.lower()](path)
        stack = found[series]() if 0 <= series < len(found) else None
    except Exception as error:  # Each library has its own exceptions for a bad file.
        raise UnreadableError(path, str(error) or "it is damaged") from error
    if not found:
        raise UnreadableError(path, "it holds no image")
    if stack is None:
        raise ValueError(
            f"{path} has series 0 to {len(found) - 1}, and no series {series}."
        )
    channels = stack.data.shape[stack.axes.index("C")] if "C" in stack.axes else 1
    return replace(
        stack,
        name=stack.name or stem(path),
        series_count=len(found),
        channel_names=stack.channel_names
        if len(stack.channel_names) == channels
        else (),
        files=[path, *stack.files],
    )


def load_settings(path: PathLike) -> dict[str, Any]:
    """Return the keywords of `denoise` from a settings file or a denoised image."""
    path = Path(path)
    try:
        if is_image(path):
            return record.replayed(read(path).record)
        # From bytes, json detects UTF-16 and a byte-order mark, which editors add.
        return record.replayed(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot take settings from {path}: {error}") from error
