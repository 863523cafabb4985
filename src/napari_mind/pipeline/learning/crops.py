"""Reads a bounded, repeatable sample of one channel, with most of it where there is detail."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Shape
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.estimation.denoiser.volume import NoisyVolume
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.sampling import Sampler
from napari_mind.scheduling import execution
from napari_mind.scheduling.reading import read

#: A plane's shorter side must have this many pixels: one field of view of the network.
SHORTEST_SIDE = 24
# This many times as many crops are read as are kept.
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
    source: Source,
    criteria: ImageCriteria,
    channel: int,
    edges: Shape,
    pixels: float,
    monitor: Monitor,
) -> list[NoisyVolume]:
    """Return volumes of about so many `pixels` in all, or of the whole channel if it is less.

    Each joint axis is cut evenly, into pieces that are at least as long as its edge.
    """
    layout, size = criteria.layout, [1] * len(source.shape)
    for axis, edge in zip(layout.joint, edges, strict=True):
        size[axis] = layout.shape[axis] // max(layout.shape[axis] // edge, 1)
    if math.prod(size) > pixels:
        for axis, edge in zip(layout.joint, edges, strict=True):
            size[axis] = min(size[axis], edge)
    count = max(round(pixels / math.prod(size)), 1)
    sampler = Sampler(source, layout, layout.channels()[channel], monitor)
    regions, volumes = sampler.regions(tuple(size), _CANDIDATES * count), []
    for region, block in zip(regions, read(source, regions, monitor), strict=True):
        monitor.checkpoint()
        if confidence := criteria.confidence_set(region, block):
            volumes.append(NoisyVolume.of(confidence, layout))
    if len(volumes) <= count:
        return volumes
    # A large stack is mostly empty, as a rule. So the ranks are dense at the top.
    volumes.sort(key=_detail, reverse=True)
    spare = len(volumes) - count
    return [volumes[n + int(spare * (n / count) ** 2)] for n in range(count)]


def _detail(volume: NoisyVolume) -> float:
    """Return the power between about 3 and 9 pixels, over that of the noise."""
    fine, broad = (
        ndimage.uniform_filter(volume.measured, edge, axes=(-2, -1)) for edge in (3, 9)
    )
    power = np.mean(np.square(fine - broad) * ~volume.missing)
    return float(power / (volume.law.variance(broad).mean() + 1e-300))


def in_parallel(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    stage: str,
    monitor: Monitor,
) -> list[Any]:
    """Call a function with each tuple and a monitor, on the current scheduler."""
    name, results = f"mind-learning-{execution.unique()}", dict[Any, Any]()
    keys = [(name, number) for number in range(len(arguments))]

    def graph(polled: Monitor) -> execution.Graph:
        calls = ((execution.Call(function, *one, polled),) for one in arguments)
        return dict(zip(keys, calls, strict=True))

    def receive(key: Any, result: Any) -> None:
        results[key] = result
        monitor.progress(stage, len(results), len(keys))

    if keys:
        monitor.progress(stage, 0, len(keys))
        execution.run(graph, keys, receive, monitor)
    return [results[key] for key in keys]
