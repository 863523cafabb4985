"""Type names and small array helpers that every layer shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Region = tuple[slice, ...]

MAX_JOINT_AXES = 4
#: A Gaussian's full width at half maximum (FWHM), over its standard deviation.
FWHM_PER_SD = math.sqrt(8 * math.log(2))
#: What float32 arithmetic may be wrong by, as a share of the largest value: a few epsilons.
ROUNDING = 1e-6


def inner(a: Array, b: Array) -> float:
    """Return the inner product without waking BLAS threads under Dask's own."""
    return float(np.einsum("i,i", a.ravel(), b.ravel()))


def norm(a: Array) -> float:
    """Return the Euclidean norm of an array of any shape."""
    return float(np.sqrt(inner(a, a)))


def along(values: Array, axis: int, ndim: int) -> Array:
    """Reshape a vector so that it broadcasts along one axis."""
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def strides_of(shape: Shape) -> Array:
    """Return the distance, in elements, between neighbours along each axis."""
    return np.cumprod((1, *shape[:0:-1]), dtype=np.int64)[::-1].copy()


def require_image(shape: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse data that is not a non-empty array of real numbers."""
    if dtype.kind == "c":
        raise TypeError(
            "The image is complex. Denoise its real and imaginary parts separately."
        )
    if dtype.kind == "b":
        raise TypeError("The image is boolean: a mask has no noise to remove.")
    if dtype.kind not in "uif":
        raise TypeError(
            f"The image holds text or objects (dtype {dtype}). Pass numeric data."
        )
    if not shape:
        raise ValueError("The image is a single number. Pass an array with an axis.")
    if 0 in shape:
        raise ValueError(f"The image is empty: its shape is {shape}.")


def extent(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def corner(region: Region) -> Shape:
    return tuple(part.start for part in region)


def intersection(a: Region, b: Region) -> Region:
    pairs = zip(a, b, strict=True)
    return tuple(slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in pairs)


def relative(part: Region, whole: Region) -> Region:
    """Return `part` as an index into an array that covers `whole`."""
    pairs = zip(part, whole, strict=True)
    return tuple(slice(p.start - w.start, p.stop - w.start) for p, w in pairs)


def ramp(value: Any, start: float, end: float) -> Any:
    """Return 0 up to `start` and 1 from `end` on, with a straight line between them."""
    return np.clip((value - start) / (end - start), 0, 1)
