"""Compares any program's deconvolution with the raw data, and mends it.

Its blur depends on what lies beyond the border, which it does not show. So it gets the
margin that suits it best.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.fitting import Specimen, fitted
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.estimation.deconvolution.sharpening import sharpened
from napari_mind.optics.blur import Blur
from napari_mind.solvers.loop import Snapshot

_MARGIN_STEPS = 24


def completed(
    confidence: ConfidenceSet,
    lens: Lens,
    blur: Blur,
    given: Array,
    max_iterations: int,
    monitor: Monitor,
) -> Specimen:
    """Continue a specimen beyond the border, so that it fits the data if it can."""
    margin = np.ones(blur.extended, bool)
    margin[blur.inner] = False
    light = blur.continued(given - lens.zero)
    start = np.maximum(light, lens.seed)
    # The steps keep light positive, so what is negative of the given part is set aside.
    target = confidence.measured - blur(np.where(margin, 0, light - start))
    path = sharpened(
        start, target, replace(lens, ground=lens.zero), blur, monitor, margin
    )
    light = np.where(margin, next(islice(path, _MARGIN_STEPS, None))[0], light)
    return fitted(confidence, lens, blur, light, max_iterations, monitor, margin)


def mended(
    confidence: ConfidenceSet,
    lens: Lens,
    given: Array,
    max_iterations: int,
    monitor: Monitor,
) -> tuple[Array, list[Snapshot]]:
    """Return a specimen near the given one whose blur passes, or else the given one."""
    blur = lens.blur(given.shape)
    found = completed(confidence, lens, blur, given, max_iterations, monitor)
    if found.history[-1].constraint_gap <= 0:
        return given, found.history
    found = fitted(confidence, lens, blur, found.light, max_iterations, monitor)
    if found.history[-1].constraint_gap > 0:
        return given, found.history
    return found.light[blur.inner] + np.float64(lens.zero), found.history
