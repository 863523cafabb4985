"""Finds from the data how much sharpening gives the least error.

The error in the specimen is the error in its blur, seen through an inverse filter. Stein's
lemma gives that without the truth, from how the result responds to a little more noise
(Ramani, Blu and Unser, IEEE Trans. Image Process. 17, 2008).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from napari_mind.base.arrays import Array, along, inner
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.estimation.deconvolution.sharpening import towards_picture
from napari_mind.noise.correlation import coloured

# With momentum, these steps go as far as some 600 plain ones.
_MOST_STEPS = 64
# The added noise, as a share of the data's.
_NUDGE = 0.3
# Frequencies that the optics weaken to less than this count less.
_FAINTEST = 0.12
# The search ends once it has gone on this many times as long as its best result took.
_PATIENCE = 1.3


def tuned(
    lens: Lens,
    confidence: ConfidenceSet,
    denoised: Callable[[Array | None], Array],
    monitor: Monitor,
) -> Lens:
    """Return the lens with the amount that is best for this volume.

    `denoised` gives the volume's picture, after this has been added to its data.
    """
    data, picture = confidence.measured, denoised(None)
    criterion, blur = confidence.criterion, lens.blur(data.shape)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], data.shape)
    noise = coloured(signs, criterion.correlation) * ~confidence.missing
    noise *= np.sqrt(confidence.variance(picture))
    pairs = [(data, picture), (data + _NUDGE * noise, denoised(_NUDGE * noise))]
    inverse = _inverse_filter(lens.kernel, data.shape)
    probe = inverse(noise / lens.dark_noise, 2) / _NUDGE
    paths = [
        towards_picture(confidence, lens, blur, raw, clean, monitor)
        for raw, clean in pairs
    ]
    above_ground, risks = data - lens.ground, list[float]()
    for (_, seen), (_, nudged) in zip(*paths, strict=True):
        error = inverse((seen - above_ground) / lens.dark_noise, 1)
        risks.append(
            inner(error, error) + 2 * inner(probe, (nudged - seen) / lens.dark_noise)
        )
        monitor.progress("finding how much to sharpen", len(risks), 0)
        if len(risks) > min(_PATIENCE * int(np.argmin(risks)) + 3, _MOST_STEPS):
            break
    return replace(lens, steps=int(np.argmin(risks)))


def _inverse_filter(
    kernel: Array, shape: tuple[int, ...]
) -> Callable[[Array, int], Array]:
    """Return a function that fades an image's borders and filters it, once or twice."""
    folded, fade = np.zeros(shape, np.float32), np.ones(shape, np.float32)
    places = (np.arange(m) % n for m, n in zip(kernel.shape, shape, strict=True))
    np.add.at(folded, np.ix_(*places), kernel)
    gain = 1 / np.hypot(np.abs(fft.rfftn(folded)), _FAINTEST)
    for axis, n in enumerate(shape):
        inward = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
        ramp = np.sin(np.pi / 2 * np.minimum(inward / max(min(n / 4, 8), 0.5), 1))
        fade *= along(ramp, axis, len(shape))

    def filtered(image: Array, times: int) -> Array:
        spectrum = fft.rfftn(fade * image.astype(np.float32)) * gain**times
        return fft.irfftn(spectrum, shape) * (fade if times == 2 else 1)

    return filtered
