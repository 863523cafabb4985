"""Richardson-Lucy steps with momentum, towards a denoised picture.

Every operation is local and none is tuned to the tile, so tiles agree.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.optics.blur import Blur
from napari_mind.optics.shaping import widths

# A pixel of the margin that sends the image less than this share of its light moves slowly.
_BARELY_SEEN = 0.02


def towards_picture(
    confidence: ConfidenceSet,
    lens: Lens,
    blur: Blur,
    data: Array,
    picture: Array,
    monitor: Monitor,
) -> Iterator[tuple[Array, Array]]:
    """Return `sharpened` for the data and its denoised picture.

    Around bright points and edges, the data holds more than a denoiser keeps of it. So as
    far as the picture's detail exceeds the noise, the steps aim at the data itself.
    """
    spread = np.array(widths(lens.kernel)) / 2.355
    spread *= spread > 0.5
    light = (picture - lens.ground).astype(blur.dtype)
    soft = ndimage.gaussian_filter(light, spread)
    noise = np.maximum(
        confidence.variance(soft + np.float64(lens.ground)), lens.dark_noise**2
    )
    detail = np.square((light - soft) / np.sqrt(noise)).astype(blur.dtype)
    detail = ndimage.gaussian_filter(detail, 1.5 * spread, truncate=3)
    target = picture + detail / (detail + 1) * (data - picture)
    start = blur.continued(np.maximum(soft, lens.seed))
    return sharpened(start, target, lens, blur, monitor)


def sharpened(
    light: Array,
    target: Array,
    lens: Lens,
    blur: Blur,
    monitor: Monitor,
    free: Array | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Yield the light after 0, 1, 2 ... steps, and its blur. Steps overwrite both.

    Only the pixels that are marked as `free` change.
    """
    target = (target - lens.ground).astype(blur.dtype)
    pace = 1 / np.maximum(blur.adjoint(np.ones_like(target)), _BARELY_SEEN)
    if free is not None:
        pace *= free
    light, ahead, done = light.copy(), light.copy(), 0
    pedestal = blur.dtype.type(lens.pedestal)
    while True:
        monitor.checkpoint()
        seen = blur(ahead)
        yield ahead, seen
        lack = target - seen
        lack /= np.abs(seen, out=seen) + pedestal
        constants = np.array([done / (done + 3), 1e-6 * pedestal], blur.dtype)
        arrays = (light, ahead, blur.adjoint(lack), pace)
        _step(*(array.ravel() for array in arrays), constants)
        done += 1


@kernel
def _step(
    light: Array, ahead: Array, lack: Array, pace: Array, constants: Array
) -> None:
    """Take a step from `ahead`, and go on by a share of it, as a ratio that stays positive."""
    momentum, least = constants
    one, half = light.dtype.type(1), light.dtype.type(0.5)
    for i in range(len(light)):
        new = max(ahead[i] * max(one + lack[i] * pace[i], half), least)
        change = momentum * (new - light[i]) / (new + light[i])
        change = min(max(change, -half * half), half * half)
        ahead[i], light[i] = new * (one + change) / (one - change), new
