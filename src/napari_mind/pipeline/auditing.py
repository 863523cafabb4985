"""Checks a denoised tile for signs of a wrong noise model, and for hot pixels."""

from dataclasses import replace

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.noise.audit import Findings, patch_findings
from napari_mind.noise.defects import HOT, isolated_pixels

# The noise is checked in this many planes of each tile, which only limits the time.
_PLANES = 3


def audited(confidence: ConfidenceSet, picture: Array, layout: Layout) -> Findings:
    """Return the findings of the noise audit in a few of a volume's planes."""

    def some_planes(volume: Array) -> Array:
        moved = layout.from_volume(volume)
        axes = layout.plane_axes
        moved = np.moveaxis(moved, axes, range(-len(axes), 0))
        others = moved.shape[: -len(axes)]
        count = int(np.prod(others))
        chosen = np.unique((np.arange(_PLANES) * 2 + 1) * count // (2 * _PLANES))
        planes = moved[np.unravel_index(chosen, others)] if others else moved[None]
        return planes.reshape(len(chosen), -1, moved.shape[-1])

    criterion, findings = confidence.criterion, Findings()
    data = np.where(
        some_planes(confidence.missing), np.nan, some_planes(confidence.measured)
    )
    factors = (
        np.ones_like(data)
        if confidence.factor is None
        else some_planes(confidence.factor)
    )
    variances = factors * criterion.law.variance(some_planes(picture))
    correlation = criterion.law.correlation_along(layout.plane_letters.rjust(2))
    for plane, factor, variance in zip(data, factors, variances, strict=True):
        isolated = isolated_pixels(plane, criterion.stabiliser, HOT, np.sqrt(factor))
        plane[isolated.at] = isolated.around
        found = patch_findings(plane, variance, correlation)
        findings += replace(
            found, pixels=plane.size, hot=int(np.sum(isolated.height > 0))
        )
    return findings
