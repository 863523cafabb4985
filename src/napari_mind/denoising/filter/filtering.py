"""The two stages that networks control: pyramid shrinkage, and the detail network."""

import numpy as np

from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.depth import combine_slices, levels_for
from napari_mind.denoising.filter.details import correct_details
from napari_mind.denoising.filter.perceptron import network_for
from napari_mind.denoising.filter.shrinkage import shrink
from napari_mind.denoising.filter.smoothing import resampled, smooth_by_strides
from napari_mind.denoising.filter.volume import Filtered, NoisyPlanes, kind_of
from napari_mind.noise.correlation import covariance

# The detail network expects that about this many planes were averaged. Where more were, as in a
# still scene, it is told of less noise. Otherwise it would flatten the texture. The value is
# empirical.
_USUAL_PLANES = 3


def filter_volume(planes: NoisyPlanes, monitor: Monitor) -> Filtered:
    """Run both stages."""
    result = shrink_steerable_pyramid(planes, monitor)
    return apply_detail_network(result, planes, monitor)


def shrink_steerable_pyramid(planes: NoisyPlanes, monitor: Monitor) -> Filtered:
    """Multiply each coefficient of the pyramid by the factor that a network gives it.

    There are networks for a line, a plane and a stack. Any further leading axis is first
    split into octaves, which are filtered one by one.
    """
    data, variance, correlation, inner = planes
    kind = kind_of(data.shape)
    if data.ndim == 2:
        picture, passed, in_mean = shrink(
            data[None], variance[None], ((), *correlation), network_for(kind), monitor
        )
        return Filtered(picture[0], passed[0], in_mean)
    if data.ndim == 3 and kind != "line":
        return shrink(data, variance, correlation, network_for(kind), monitor)
    rows = np.concatenate([m.reshape(-1, len(data)) for m in levels_for(len(data))])
    rows = rows[np.square(rows).sum(axis=1) > 1e-8]
    along = np.einsum("pj,ij->pi", rows, covariance(correlation[0], len(data)))
    weights = (
        np.square(rows) * ((along * rows).sum(1) / np.square(rows).sum(1))[:, None]
    )
    parts, found = combine_slices(rows, data), []
    for part, level in zip(parts, combine_slices(weights, variance), strict=True):
        one = NoisyPlanes(part, level, correlation[1:], inner)
        part[...], *shares = shrink_steerable_pyramid(one, monitor)
        found.append(shares)
    passed = combine_slices(
        np.square(rows).T, np.array([passed for passed, _ in found])
    )
    return Filtered(combine_slices(rows.T, parts), passed, found[0][1])


def apply_detail_network(
    result: Filtered, planes: NoisyPlanes, monitor: Monitor
) -> Filtered:
    """Remove the pyramid's ringing, and restore the peaks of spots. This works in place."""
    picture, passed, in_mean = result
    kind, share = kind_of(picture.shape), np.ones((1, 1), np.float32)
    if kind == "stack":
        mean = passed.reshape(-1, *in_mean.shape).mean(axis=0)
        share = np.minimum(_USUAL_PLANES * mean / in_mean, 1)
        share = smooth_by_strides(resampled(share, picture.shape[-2:]), 2, 4, 8)
    network = network_for(f"{kind} details")
    for place in np.ndindex(picture.shape[:-2]):
        monitor.checkpoint()
        picture[place] = correct_details(
            picture[place], planes.data[place], planes.variance[place], share, network
        )
    return result
