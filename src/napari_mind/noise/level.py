"""The paper's two estimators of the level of white Gaussian noise.

Both take planes in which pixels without a measurement are NaN.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaincinv

from napari_mind.core.arrays import Array

# A patch is a square with this edge, in pixels. If a plane is too narrow for that, a patch is a
# part of one row, with this length. Both are judgements.
_PATCH_EDGE, _PATCH_LENGTH = 7, 25
# This only limits the time and the memory.
_MAX_PATCHES = 60_000
# A patch of pure noise counts as weakly textured with this probability.
_WEAK_TEXTURE_CONFIDENCE = 1 - 1e-6
# The patches and the variance are found in turn, this many times. It is a judgement.
_SELECTION_ROUNDS = 3
# This many patches are needed for each pixel of a patch. The Marchenko-Pastur correction of the
# variance is then at most 1 / (1 - sqrt(1 / 10))^2 = 2.1.
_PATCHES_PER_PIXEL = 10


def difference_sigma(planes: Sequence[Array]) -> float:
    """Estimate sigma from second differences along each axis.

    Munk, Bissantz, Wagner and Freitag, J. R. Stat. Soc. B 67 (2005). Edges and
    texture leak in, so it tends to be too high.
    """
    squares = []
    for plane in planes:
        for axis, n in enumerate(plane.shape):
            if order := min(2, n - 1):
                plane = np.diff(plane, order, axis) / math.sqrt(
                    math.comb(2 * order, order)
                )
        squares.append(np.square(plane[np.isfinite(plane)]))
    pooled = np.concatenate(squares)
    return math.sqrt(pooled.mean()) if pooled.size else 0.0


def patch_sigma(planes: Sequence[Array]) -> float:
    """Estimate sigma from the least principal component of weakly textured patches.

    Liu, Tanaka and Okutomi, IEEE Trans. Image Process. 22 (2013).
    """
    patches = _patches(planes)
    count, size = len(patches), math.prod(patches.shape[1:])
    if count < _PATCHES_PER_PIXEL * size:
        raise ValueError(
            "The image has too few usable pixels for the patch estimator. "
            "Use method='difference'."
        )
    flat = patches.reshape(count, size)
    strength = np.square(_slopes(patches)).sum(axis=1)
    # For pure noise the strength is about gamma distributed, by the operator's rank.
    operator = _slopes(np.eye(size).reshape(size, *patches.shape[1:]))
    rank, trace = np.linalg.matrix_rank(operator), np.square(operator).sum()
    limit = gammaincinv(rank / 2, _WEAK_TEXTURE_CONFIDENCE) * 2 * trace / rank
    variance = _least_variance(flat)
    for _ in range(_SELECTION_ROUNDS):
        weak = flat[strength < variance * limit]
        if len(weak) < _PATCHES_PER_PIXEL * size:
            break
        variance = _least_variance(weak)
    return math.sqrt(variance)


def _patches(planes: Sequence[Array]) -> Array:
    flat = min(planes[0].shape) < _PATCH_EDGE
    shape = (1, _PATCH_LENGTH) if flat else (_PATCH_EDGE, _PATCH_EDGE)
    stride = math.ceil(
        math.sqrt(sum(plane.size for plane in planes) / _MAX_PATCHES) - 0.1
    )
    found = [np.empty((0, *shape))]
    for plane in planes:
        if plane.shape[1] >= shape[1]:
            views = sliding_window_view(plane, shape)[
                :: max(stride, 1), :: max(stride, 1)
            ]
            found.append(views.reshape(-1, *shape))
    patches = np.concatenate(found)
    return patches[np.isfinite(patches).all(axis=(1, 2))]


def _slopes(patches: Array) -> Array:
    """Return each patch's central differences along both axes."""
    down = patches[:, 2:] - patches[:, :-2]
    across = patches[:, :, 2:] - patches[:, :, :-2]
    return np.hstack([d.reshape(len(patches), -1) / 2 for d in (down, across)])


def _least_variance(patches: Array) -> float:
    least = max(np.linalg.eigvalsh(np.cov(patches, rowvar=False))[0], 0)
    # A sample's least eigenvalue lies at the lower Marchenko-Pastur edge.
    return float(least / (1 - math.sqrt(patches.shape[1] / len(patches))) ** 2)


ESTIMATORS = {"difference": difference_sigma, "patch": patch_sigma}
