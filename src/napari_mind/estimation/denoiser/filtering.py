"""Both fitted steps on periodic planes, with any number of axes before theirs."""

from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.denoiser.depth import combined, levels_for
from napari_mind.estimation.denoiser.details import detailed
from napari_mind.estimation.denoiser.network import network_for
from napari_mind.estimation.denoiser.shrinkage import Shrunk, shrunk
from napari_mind.estimation.denoiser.smoothing import resampled, smoothed
from napari_mind.noise.correlation import Correlation, covariance

# The detail network expects about this many planes' worth of averaging. Where a still scene
# gave more, it is told of less noise, or it would flatten the texture that was won.
_USUAL_PLANES = 3


class Filtered(NamedTuple):
    picture: Array
    #: See `Shrunk.passed`.
    passed: Array


def kind_of(shape: tuple[int, ...]) -> str:
    """Return which networks serve planes of this shape: "line", "plane" or "stack"."""
    return "line" if shape[-2] == 1 else "stack" if np.prod(shape[:-2]) > 1 else "plane"


def filtered(
    data: Array, variance: Array, correlation: Correlation, monitor: Monitor
) -> Filtered:
    picture, passed, shared = _shrunk(data, variance, correlation, monitor)
    network, share = (
        network_for(f"{kind_of(data.shape)} details"),
        np.ones((1, 1), np.float32),
    )
    if kind_of(data.shape) == "stack":
        mean = passed.reshape(-1, *shared.shape).mean(axis=0)
        share = resampled(np.minimum(_USUAL_PLANES * mean / shared, 1), data.shape[-2:])
        share = smoothed(share, 2, 4, 8)
    for place in np.ndindex(picture.shape[:-2]):
        monitor.checkpoint()
        picture[place] = detailed(
            picture[place], data[place], variance[place], share, network
        )
    return Filtered(picture, passed)


def _shrunk(
    data: Array, variance: Array, correlation: Correlation, monitor: Monitor
) -> Shrunk:
    """Split off leading axes until a network is left: one for a stack, a plane or a line."""
    kind = kind_of(data.shape)
    if data.ndim == 2:
        lags = ((), *correlation)
        picture, passed, shared = shrunk(
            data[None], variance[None], lags, network_for(kind), monitor
        )
        return Shrunk(picture[0], passed[0], shared)
    if data.ndim == 3 and kind != "line":
        return shrunk(data, variance, correlation, network_for(kind), monitor)
    rows = np.concatenate([m.reshape(-1, len(data)) for m in levels_for(len(data))])
    rows = rows[np.square(rows).sum(axis=1) > 1e-8]
    along = np.einsum("pj,ij->pi", rows, covariance(correlation[0], len(data)))
    weights = (
        np.square(rows) * ((along * rows).sum(1) / np.square(rows).sum(1))[:, None]
    )
    parts, found = combined(rows, data), []
    for part, level in zip(parts, combined(weights, variance), strict=True):
        part[...], *shares = _shrunk(part, level, correlation[1:], monitor)
        found.append(shares)
    passed = combined(np.square(rows).T, np.array([passed for passed, _ in found]))
    return Shrunk(combined(rows.T, parts), passed, found[0][1])
