"""Checks a denoised tile for signs of a wrong noise model, and for hot pixels."""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.noise.audit import Findings, patch_findings
from napari_mind.noise.window import Window

# The noise is checked in this many planes of each tile, which only limits the time.
_PLANES = 3


def audited(window: Window, picture: Array) -> Findings:
    """Return the findings of the noise audit in a few of a window's planes."""
    layout = window.layout

    def some_planes(block: Array) -> Array:
        planes = layout.to_planes(block)
        odd = 2 * np.arange(_PLANES) + 1
        return planes[np.unique(odd * len(planes) // (2 * _PLANES))]

    data = some_planes(window.mended)
    hot = int(np.sum(some_planes(window.hot) & (some_planes(window.values) > data)))
    data[some_planes(window.missing) | some_planes(window.plateaus)] = np.nan
    variances = window.law.variance(some_planes(picture))
    if window.factor is not None:
        variances = variances * some_planes(window.factor)
    correlation = window.law.correlation_along(layout.plane_letters.rjust(2))
    pairs = zip(data, variances, strict=True)
    found = (patch_findings(plane, variance, correlation) for plane, variance in pairs)
    return sum(found, Findings(pixels=data.size, hot=hot))
