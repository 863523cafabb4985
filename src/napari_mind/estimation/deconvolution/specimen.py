"""The best specimen for a blurred volume."""

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.deconvolution.diagnosis import SLIGHT, psf_is_wrong
from napari_mind.estimation.deconvolution.fitting import Specimen, agreeing
from napari_mind.estimation.deconvolution.observation import Observation
from napari_mind.estimation.deconvolution.saturation import unclipped
from napari_mind.estimation.deconvolution.sharpening import Aim, sharpened

# Where the picture's detail has this many times the noise's variance, the aim is half raw
# data. The denoised picture alone needs only this share of the penalty. Both come from the
# search that `penalty.py` describes.
_HALF_RAW, _WHEN_DENOISED = 8.0, 0.3
_SIGMAS_PER_FWHM = 2.355


def best_specimen(
    seen: Observation,
    picture: Array,
    strength: float,
    max_iterations: int,
    monitor: Monitor,
) -> Specimen:
    """Sharpen a denoised picture, and make its blur agree with the data."""
    parameters, blur, confidence = seen.parameters, seen.blur, seen.confidence
    spread = parameters.fwhm / _SIGMAS_PER_FWHM
    spread *= spread > 0.5
    # Fitting the misfit again would magnify it, by one over the PSF's near share.
    background = seen.background + seen.misfit
    above = ((picture - background) / parameters.dark_noise).astype(np.float32)
    soft = ndimage.gaussian_filter(above, spread)
    variance = np.maximum(confidence.variance(picture), parameters.dark_noise**2)
    # Around bright points and edges, the data hold more than a denoiser keeps of them.
    detail = np.square(above - soft) * (parameters.dark_noise**2 / variance).astype(
        np.float32
    )
    detail = ndimage.gaussian_filter(detail, 1.5 * spread, truncate=3)
    raw_share = detail / (detail + _HALF_RAW * max(strength, 1) ** 3)
    target = picture + raw_share * (confidence.measured - picture)
    aim = Aim(
        np.where(seen.clipped, confidence.volume, target) - background,
        variance,
        confidence.missing,
        seen.clipped if seen.clipped.any() else None,
        (_WHEN_DENOISED + (1 - _WHEN_DENOISED) * raw_share) * max(strength, 1) ** 2,
    )
    start = (
        seen.far.specimen * parameters.near_share
        if seen.far
        else blur.continued(soft * parameters.dark_noise)
    )
    del above, soft, detail, raw_share, target

    def improved(light: Array, free: Array | None = None) -> Array:
        return sharpened(
            light, aim, parameters, blur, parameters.iterations, monitor, free
        )

    light = improved(np.maximum(start, parameters.seed))
    if seen.clipped.any():
        light = unclipped(seen, light, improved)
    light = light.astype(blur.dtype, copy=False)
    if strength < 1:
        _put_noise_back(light, seen, 1 - strength)
    found = agreeing(seen, light, max_iterations, monitor)
    if found.passes and not psf_is_wrong(seen, picture, variance, found, monitor):
        return found
    if not seen.far:
        # The detail may only have been smoothed away, and then a longer fit brings it back.
        found = agreeing(seen, light, max_iterations, monitor, allowed=SLIGHT)
        if found.passes:
            return found
    # A fit that fails causes ringing, so it is discarded.
    image = seen.image(light)
    last = found.history[-1]._replace(constraint_gap=seen.gap(image, 0, monitor))
    return Specimen(light, image, [*found.history[:-1], last])


def _put_noise_back(light: Array, seen: Observation, share: float) -> None:
    image, inner = seen.image(light), light[seen.blur.inner]
    # Where the specimen is darker than its image, it has less room for noise.
    specimen = inner / seen.parameters.near_share
    room = np.minimum(specimen / np.maximum(image - seen.parameters.offset, 1e-30), 1)
    noise = (seen.confidence.measured - image) * ~seen.confidence.missing
    inner += share * seen.parameters.near_share * room * noise
    np.maximum(light, 0, out=light)
