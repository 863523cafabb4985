"""The best specimen for a blurred volume."""

from itertools import islice

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.fitting import Specimen, fitted
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.estimation.deconvolution.sharpening import towards_picture
from napari_mind.optics.blur import Blur


def best_specimen(
    confidence: ConfidenceSet,
    lens: Lens,
    blur: Blur,
    picture: Array,
    strength: float,
    max_iterations: int,
    monitor: Monitor,
) -> Specimen:
    """Sharpen a denoised picture, and make its blur agree with the data."""
    data = confidence.measured
    trusted = picture + (data - picture) / max(strength, 1) ** 3
    path = towards_picture(confidence, lens, blur, trusted, picture, monitor)
    light, seen = next(islice(path, lens.steps, None))
    light, seen = (part + (lens.ground - lens.zero) for part in (light, seen))
    if strength < 1:
        # Where the specimen is darker than its blur, it has less room for noise.
        room = np.minimum(light[blur.inner] / np.maximum(seen, 1e-30), 1)
        light[blur.inner] += (1 - strength) * room * (data - lens.zero - seen)
        np.maximum(light, 0, out=light)
    found = fitted(confidence, lens, blur, light, max_iterations, monitor)
    if found.history[-1].constraint_gap <= 0:
        return found
    # A vain attempt leaves rings, so the picture is better without it.
    last = found.history[-1]._replace(constraint_gap=found.history[0].constraint_gap)
    return Specimen(light, blur(light) + lens.zero, [*found.history[:-1], last])
