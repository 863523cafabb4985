"""The last check of every result, which stands in for NumPy's own messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array

#: What NumPy does about a division by zero or an overflow. The tests make it warn.
FLOATING_POINT_ERRORS: Any = "ignore"

_BUG = (
    "This is a bug in napari-mind, and no result is given. Please report it, with the image if "
    "you can."
)


@contextmanager
def guarded() -> Iterator[None]:
    """Compute without messages from NumPy or LAPACK. The result must then be checked."""
    try:
        with np.errstate(all=FLOATING_POINT_ERRORS, under="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise RuntimeError(f"A calculation failed on this image. {_BUG}") from error


def require_finite(result: Array, *inputs: Array, dtype: type = np.float32) -> None:
    """Refuse a result that, in its type, is not finite where all of its inputs are."""
    largest = np.finfo(dtype).max
    if -largest <= result.min() and result.max() <= largest:
        return
    wrong = ~(np.abs(result) <= largest)
    for values in inputs:
        wrong &= np.isfinite(values)
    if not wrong.any():
        return
    if (top := max(np.abs(v[np.isfinite(v)]).max() for v in inputs)) > largest / 4:
        raise ValueError(
            f"The image has values of up to {top:.2g}, which are too large for a result in "
            f"{np.dtype(dtype)}. Divide it by a constant, or set such pixels to NaN."
        )
    raise RuntimeError(
        f"The result is not finite at {wrong.sum()} pixels at which the image is. {_BUG}"
    )
