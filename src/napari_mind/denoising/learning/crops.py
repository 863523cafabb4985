"""Reads a repeatable sample of crops from one channel, and prefers crops with detail."""

import math

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared

#: The least length of a plane's shorter side, in pixels. It is the network's field of view.
SHORTEST_SIDE = 24
# This many crops are read for each one that is kept. Chosen by hand.
_CANDIDATES = 4


def obstacle(layout: Layout) -> str:
    """Say why no network can work on these joint axes, if that is so."""
    shape = layout.volume_shape
    if len(shape) < 2 or min(shape[-2:]) < SHORTEST_SIDE:
        return (
            f"a network needs planes of at least {SHORTEST_SIDE} x {SHORTEST_SIDE} pixels, "
            f"not {' x '.join(map(str, shape[-2:]))}"
        )
    return ""


def crops(
    image: Prepared,
    criteria: ImageCriteria,
    channel: int,
    edges: Shape,
    pixels: float,
    monitor: Monitor,
) -> list[NoisyVolume]:
    """Return crops with about this many `pixels` in all, or the whole of a smaller channel.

    Each joint axis is cut into equal pieces, which are at least as long as its entry in
    `edges`.
    """
    layout, size = criteria.layout, [1] * len(criteria.layout.shape)
    for axis, edge in zip(layout.joint, edges, strict=True):
        size[axis] = layout.shape[axis] // max(layout.shape[axis] // edge, 1)
    if math.prod(size) > pixels:
        for axis, edge in zip(layout.joint, edges, strict=True):
            size[axis] = min(size[axis], edge)
    count = max(round(pixels / math.prod(size)), 1)
    sampler = image.sampler(channel, monitor)
    regions, volumes = sampler.regions(tuple(size), _CANDIDATES * count), []
    for window in image.windows(regions, monitor):
        monitor.checkpoint()
        if confidence := criteria.confidence_set(window, tests_hot=False):
            volumes.append(NoisyVolume.of(confidence))
    if len(volumes) <= count:
        return volumes
    # A large stack is usually mostly empty. So most crops are taken from among the most
    # detailed ones, and a few from the rest.
    volumes.sort(key=_detail, reverse=True)
    spare = len(volumes) - count
    return [volumes[n + int(spare * (n / count) ** 2)] for n in range(count)]


def _detail(volume: NoisyVolume) -> float:
    """Return the power at scales of about 3 to 9 pixels, divided by the noise's variance."""
    fine, broad = (
        ndimage.uniform_filter(volume.measured, edge, axes=(-2, -1)) for edge in (3, 9)
    )
    power = np.mean(np.square(fine - broad) * ~volume.missing)
    return float(power / (volume.uniform_noise.variance(broad).mean() + 1e-300))
