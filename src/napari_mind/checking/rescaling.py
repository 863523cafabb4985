"""Brings another program's result back to the units of its raw data."""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source


def rescale(raw: Source, result: Source, layout: Layout, monitor: Monitor) -> Array:
    """Return the result, with each channel scaled and shifted to fit the raw data best.

    The raw data are regressed on the result. In that direction, their noise does not bias the
    slope.
    """
    scaled = np.array(result, np.float32)
    for position in layout.channels():
        monitor.checkpoint()
        at = dict(zip(layout.channel_axes, position, strict=True))
        index = tuple(at.get(axis, slice(None)) for axis in range(scaled.ndim))
        wanted, given = np.asarray(raw[index]), scaled[index]
        known = np.isfinite(wanted) & np.isfinite(given)
        if known.any():
            middle = given[known].mean(dtype=np.float64)
            level = wanted[known].mean(dtype=np.float64)
            spread = given[known] - middle
            slope = spread @ (wanted[known] - level) / (spread @ spread or 1)
            scaled[index] = level + slope * (given - middle)
    return scaled
