"""Estimates the haze: the out-of-focus light that a PSF's far part brings to each pixel.

The whole stack is deconvolved once on binned pixels, with the whole PSF. Each tile then treats
the haze of that binned specimen as a known background, and starts from the binned specimen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.optics.blur import Blur
from napari_mind.deconvolution.optics.splitting import FarPsf
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.deconvolution.richardson_lucy import (
    Objective,
    richardson_lucy,
)
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.validity import fill_missing

# Binned data have almost no noise, so the PSF's error decides how closely they are fitted. This
# is that error as a share of the signal, and is a judgement for real optics.
_MODEL_ERROR = 0.03
# The number of iterations on the binned stack, tuned on simulated and real wide-field stacks.
_ITERATIONS = 40
# The residual is smoothed by a Gaussian with these standard deviations, in planes and bins.
# What remains is the PSF's error, and what is finer is detail that the bins could not hold. The
# values are empirical.
_MISFIT_SD = (0, 1.5, 1.5)
# The specimen is solved for this many planes and bins beyond the stack, which limits time and
# memory. Haze from further away is so smooth that these pixels can stand in for its sources.
# The values are empirical.
_MARGINS = (12, 16, 16)
# Cubic interpolation reads this many bins to each side.
_TAPS = 2


@dataclass(frozen=True)
class Haze:
    """A binned specimen and its haze, or the part of them around a tile, in the order ZYX.

    `intensity` is the haze. `misfit` is the smooth part of the residual, which is the data
    minus the blurred specimen. All three arrays cover the same bins. `origin` is the index of
    the first, and is negative in the margin. `mismatch` is the whole stack's mean absolute
    misfit, as a share of its mean intensity.
    """

    specimen: Array
    intensity: Array
    misfit: Array
    binning: int
    origin: tuple[int, ...]
    mismatch: float

    def around(self, region: Region) -> "Haze":
        """Return what `on` needs for this region of pixels."""
        kept = []
        for part, binning, first, n in self._axes(region):
            start = min(max(part.start // binning - _TAPS - first, 0), n - 1)
            kept.append(
                slice(start, max(part.stop // binning + _TAPS + 1 - first, start + 1))
            )
        origin = tuple(
            o + part.start for o, part in zip(self.origin, kept, strict=True)
        )
        specimen, intensity, misfit = (
            one[*kept].copy() for one in (self.specimen, self.intensity, self.misfit)
        )
        return Haze(specimen, intensity, misfit, self.binning, origin, self.mismatch)

    def on(self, values: Array, region: Region) -> Array:
        """Interpolate binned values onto a region of pixels."""
        for axis, (part, binning, first, n) in enumerate(self._axes(region)):
            places = (np.arange(part.start, part.stop) + 0.5) / binning - 0.5 - first
            below = np.floor(places).astype(int)
            shape = [-1 if a == axis else 1 for a in range(3)]
            values = sum(
                values.take(np.clip(below + tap, 0, n - 1), axis)
                * _cubic(places - below - tap).reshape(shape)
                for tap in (range(1 - _TAPS, _TAPS + 1) if binning > 1 else [0])
            )  # type: ignore[assignment]
        return values

    def _axes(self, region: Region) -> list[tuple[slice, int, int, int]]:
        binnings = (1, self.binning, self.binning)
        return list(
            zip(region, binnings, self.origin, self.intensity.shape, strict=True)
        )


def _cubic(distance: Array) -> Array:
    """Keys's interpolation kernel (IEEE Trans. Acoust. Speech Signal Process. 29, 1981)."""
    d = np.abs(distance).astype(np.float32)
    return np.where(
        d < 1, (1.5 * d - 2.5) * d * d + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2
    )


def haze_of(
    binned: Array,
    psf: FarPsf,
    parameters: DeconvolutionParameters,
    noise: NoiseModel,
    monitor: Monitor,
    given: Array | None = None,
) -> Haze:
    """Deconvolve a binned stack. If its specimen is `given`, only the margin is solved."""
    pixels = psf.binning**2
    margins = tuple(
        min(m, n // 2) for m, n in zip(_MARGINS, psf.whole.shape, strict=True)
    )
    blur, missing = Blur(psf.whole, binned.shape, margins), np.isnan(binned)
    data = (
        np.full(binned.shape, parameters.offset)
        if missing.all()
        else fill_missing(binned, missing)
    )
    signal = np.maximum(data - parameters.offset, 0)
    variance = np.maximum(noise.variance(data), parameters.dark_noise**2) / pixels
    variance += np.square(_MODEL_ERROR * signal)
    coarse = replace(
        parameters,
        kernel=psf.whole,
        far=None,
        dark_noise=parameters.dark_noise / psf.binning,
        offset_variance=parameters.offset_variance / pixels,
        gain=parameters.gain / pixels,
    )
    start, free = blur.continued(np.maximum(signal, coarse.least_start)), None
    if given is not None:
        known = np.where(np.isnan(given), signal, given - parameters.offset)
        start = blur.continued(np.maximum(known, coarse.least_start))
        free = blur.margin()
    target = Objective(signal, variance, missing)
    specimen = richardson_lucy(start, target, coarse, blur, _ITERATIONS, monitor, free)
    far = blur.continued(Blur(psf.far, binned.shape, margins)(specimen))
    image = blur(specimen).astype(np.float64)
    misfit = ndimage.gaussian_filter(
        (data - parameters.offset - image) * ~missing, _MISFIT_SD
    )
    # A plane that is too bright or too dark as a whole shows flicker, and not a wrong PSF.
    flicker = misfit.sum((1, 2), keepdims=True) / image.sum((1, 2), keepdims=True)
    floor = np.maximum(image, parameters.dark_noise).sum()
    mismatch = float(np.abs(misfit - flicker * image * ~missing).sum() / floor)
    origin = tuple(-margin for margin in margins)
    return Haze(specimen, far, blur.continued(misfit), psf.binning, origin, mismatch)
