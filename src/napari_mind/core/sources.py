"""Brings any array-like image to one of two forms: NumPy in memory, or lazy Dask.

`dask.array` is imported only for the second, since it takes half a second.
"""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from dask.base import is_dask_collection

from napari_mind.core.arrays import Array, require_image
from napari_mind.core.stack import Stack

if TYPE_CHECKING:
    import dask.array as da

Source: TypeAlias = "Array | da.Array"
#: How the name of a Dask array starts if its tasks read a file, and hold no pixels.
FROM_FILE = "mind-file-"


def is_lazy(image: Any) -> bool:
    """Tell whether this is a Dask array, bare or inside a stack or an xarray."""
    return is_dask_collection(image.data if isinstance(image, Stack) else image)


def refuse_path(given: Any, name: str) -> None:
    """Refuse a path in place of an array. It is not shown, as a URL may hold a password."""
    if isinstance(given, str | os.PathLike):
        raise TypeError(
            f"A path was given as the {name}, but an array is needed. Open the file with "
            "mind.read(path), and pass what that returns."
        )


def as_source(image: Any) -> Source:
    """Check an array or a stack and wrap its pixels, without copying or reading them."""
    image = image.data if isinstance(image, Stack) else image
    refuse_path(image, "image")
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(np.result_type(image, np.float32)), np.nan)
    if not (getattr(image, "chunks", None) and hasattr(image, "dtype")):
        array = np.asarray(image)
        require_image(array.shape, array.dtype)
        return array

    import dask.array as da

    require_image(tuple(image.shape), np.dtype(image.dtype))
    if not is_lazy(image):
        return da.from_array(image, chunks=image.chunks, name=False)
    if np.isnan(image.size):
        raise ValueError(
            "The Dask array's shape is unknown. Call compute_chunk_sizes() on it first."
        )
    return da.asarray(image)
