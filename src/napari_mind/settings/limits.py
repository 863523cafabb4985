"""Refuses a run at the start if it could not fit in memory."""

import math

import numpy as np
import psutil

from napari_mind.base.arrays import Array, Shape
from napari_mind.base.notices import Notice, Remedy
from napari_mind.dictionaries import Dictionary

# The peak memory in bytes per pixel, in float32 and without the dictionary's own. Each pair
# has a fixed part and a part per axis. benchmarks/speed.py measures them.
_STRICT, _REFINED = (60, 12), (150, 12)


def working_bytes(shape: Shape, dictionary: Dictionary, refine: bool) -> int:
    """Return about the most memory that solving one volume or tile takes."""
    fixed, per_axis = _REFINED if refine else _STRICT
    return math.prod(shape) * (
        fixed + per_axis * len(shape) + dictionary.bytes_per_pixel
    )


def require_memory(needed: int, what: str, remedy: str | Remedy) -> None:
    total = psutil.virtual_memory().total
    if needed > total:
        cause = (
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, and this computer has "
            f"{total / 1e9:,.0f} GB."
        )
        raise ValueError(Notice(cause, remedy))


def result_array(shape: Shape) -> Array:
    """Return an array of zeros for a float32 result, if it fits in memory."""
    require_memory(4 * math.prod(shape), "The result", Remedy.LAZY_RESULT)
    return np.zeros(shape, np.float32)
