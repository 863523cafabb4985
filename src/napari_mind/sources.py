"""Brings any array-like image to one of two forms: NumPy in memory, or lazy Dask."""

from typing import Any

import dask.array as da
import numpy as np
from dask.base import is_dask_collection

from napari_mind.arrays import Array, require_image

Source = Array | da.Array


def is_lazy(image: Any) -> bool:
    """Tell whether this is a Dask array, bare or inside an xarray."""
    return is_dask_collection(image)


def as_source(image: Any) -> Source:
    """Check an image and wrap it, without copying or reading it."""
    if is_lazy(image) and not isinstance(image, da.Array):
        image = image.data
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(np.result_type(image, np.float32)), np.nan)
    chunked = getattr(image, "chunks", None) and hasattr(image, "dtype")
    if not chunked:
        image = np.asarray(image)
    require_image(tuple(image.shape), np.dtype(image.dtype))
    if not chunked:
        return image
    if not isinstance(image, da.Array):
        return da.from_array(image, chunks=image.chunks, name=False)
    if np.isnan(image.size):
        raise ValueError(
            "The Dask array's shape is unknown. Call compute_chunk_sizes() on it first."
        )
    return image
