"""The refined estimate of the specimen behind a blurred volume.

The stages are regularised Richardson-Lucy on a blend of the denoised picture and the raw data,
the estimation of saturated areas, and a fit to the MIND constraint.
"""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.diagnosis import SLIGHT_ERROR, psf_is_wrong
from napari_mind.deconvolution.fitting import Specimen, fitted_to_constraint
from napari_mind.deconvolution.observation import Observation
from napari_mind.deconvolution.richardson_lucy import (
    Objective,
    richardson_lucy,
)
from napari_mind.deconvolution.saturation import restore_saturated

# Where the denoised picture's detail has this many times the noise's variance, half of the
# blend is raw data. Where the blend has no raw data, the penalty is reduced to this share. Both
# come from the search that `penalty.py` describes.
_HALF_RAW, _DENOISED_STRENGTH = 8.0, 0.3
# The energy of the detail is averaged with a Gaussian of this many times the PSF's standard
# deviation. The value is empirical.
_POOLING = 1.5


def best_specimen(
    observation: Observation,
    picture: Array,
    strength: float,
    max_iterations: int,
    monitor: Monitor,
) -> Specimen:
    """Deconvolve a denoised picture, and fit the result to the MIND constraint."""
    parameters = observation.parameters
    blur = observation.blur
    confidence = observation.confidence
    sd = parameters.fwhm / FWHM_PER_SD
    # The binned solve's misfit counts as background. Fitting it again would amplify it, by
    # one over the PSF's near share.
    background = observation.background + observation.misfit
    above = ((picture - background) / parameters.dark_noise).astype(np.float32)
    smooth = ndimage.gaussian_filter(above, sd)
    variance = np.maximum(confidence.variance(picture), parameters.dark_noise**2)
    # Around bright points and edges, the data hold more than a denoiser keeps of them.
    detail = np.square(above - smooth) * (parameters.dark_noise**2 / variance).astype(
        np.float32
    )
    detail = ndimage.gaussian_filter(detail, _POOLING * sd, truncate=3)
    raw_share = detail / (detail + _HALF_RAW * max(strength, 1) ** 2)
    data = picture + raw_share * (confidence.measured - picture)
    target = Objective(
        np.where(observation.clipped, confidence.volume, data) - background,
        variance,
        confidence.missing,
        observation.clipped if observation.clipped.any() else None,
        (_DENOISED_STRENGTH + (1 - _DENOISED_STRENGTH) * raw_share)
        * max(strength, 1) ** 2,
    )
    start = (
        observation.out_of_focus.specimen * parameters.near_share
        if observation.out_of_focus
        else blur.continued(smooth * parameters.dark_noise)
    )
    del above, smooth, detail, raw_share, data

    def improved(intensity: Array, free: Array | None = None) -> Array:
        return richardson_lucy(
            intensity, target, parameters, blur, parameters.iterations, monitor, free
        )

    intensity = improved(np.maximum(start, parameters.least_start))
    if observation.clipped.any():
        intensity = restore_saturated(observation, intensity, improved)
    intensity = intensity.astype(blur.dtype, copy=False)
    if strength < 1:
        _put_noise_back(intensity, observation, 1 - strength)
    found = fitted_to_constraint(observation, intensity, max_iterations, monitor)
    if found.passes and not psf_is_wrong(
        observation, picture, variance, found, monitor
    ):
        return found
    if not observation.out_of_focus:
        # The detail may only have been smoothed away, and then a longer fit brings it back.
        found = fitted_to_constraint(
            observation, intensity, max_iterations, monitor, allowed=SLIGHT_ERROR
        )
        if found.passes:
            return found
    # A fit that fails causes ringing, so it is discarded.
    image = observation.image(intensity)
    last = found.history[-1]._replace(constraint_gap=observation.gap(image, 0, monitor))
    return Specimen(intensity, image, [*found.history[:-1], last])


def _put_noise_back(intensity: Array, observation: Observation, share: float) -> None:
    image, inner = observation.image(intensity), intensity[observation.blur.inner]
    # Where the specimen is darker than its blurred image, it gets less noise in proportion.
    specimen = inner / observation.parameters.near_share
    scale = np.minimum(
        specimen / np.maximum(image - observation.parameters.offset, 1e-30), 1
    )
    noise = (observation.confidence.measured - image) * ~observation.confidence.missing
    inner += share * observation.parameters.near_share * scale * noise
    np.maximum(intensity, 0, out=intensity)
