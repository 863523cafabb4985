"""Refuses a run at the start if it could not fit in memory."""

import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_mind.core.arrays import Array
from napari_mind.core.notices import Notice, Remedy

# Bytes for each value of an array that is worked on whole: a few copies in float64.
_WHOLE = 40
# The share of the free memory that a widget's result may take.
_SPARE_SHARE = 0.4


def total_memory() -> int:
    """Return this computer's memory in bytes, or any lower limit that this process has."""
    limits = [psutil.virtual_memory().total]
    with suppress(
        OSError, ValueError
    ):  # A container's limit. It is "max" if there is none.
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: int, what: str, remedy: str | Remedy) -> None:
    if needed > (total := total_memory()):
        cause = (
            f"{what} needs about {size(needed)} of memory, and this computer has "
            f"{size(total)}."
        )
        raise ValueError(Notice(cause, remedy))


def in_memory(pixels: Any, what: str, remedy: str) -> Array:
    """Read all of an array that may be lazy, unless it is too large to work on."""
    count = math.prod(getattr(pixels, "shape", ()))
    require_memory(_WHOLE * count, f"{what}, with {count:,} values,", remedy)
    return np.asarray(pixels)


def leaves_room(pixels: int) -> bool:
    """Tell whether this many float32 pixels leave the computer room for other work."""
    return 4 * pixels < _SPARE_SHARE * min(
        psutil.virtual_memory().available, total_memory()
    )


def size(count: float) -> str:
    """Put a number of bytes into words."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9)):
        if count >= factor:
            return f"{count / factor:.1f} {unit}"
    return f"{max(count / 1e6, 1):.0f} MB"
