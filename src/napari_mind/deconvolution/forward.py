"""The forward model with a PSF. Each channel's parameters come from a bounded sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source
from napari_mind.deconvolution.estimator import Deconvolver
from napari_mind.deconvolution.haze_overview import haze_overview
from napari_mind.deconvolution.observation import (
    TileHaze,
    leaves_out_hot_pixels,
)
from napari_mind.deconvolution.optics import split_for
from napari_mind.deconvolution.optics.shaping import fwhm_of, trim
from napari_mind.deconvolution.parameters import (
    DeconvolutionParameters,
    FarPart,
)
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.multiscale.estimator import Denoiser, Estimator
from napari_mind.multiscale.forward import Forward
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.validity import fill_missing
from napari_mind.noise.window import Window
from napari_mind.running.overview import Overview

# If the darkest parts lie this many sigma below the camera offset, a background has been
# subtracted. The offset is then put below them, by this share of the difference between the
# mean and them. The values are empirical.
_SUBTRACTED, _OFFSET_UNDER_DARKEST = 1.5, 0.15
# A tile's halo is this many times the PSF's FWHM, or this many times its radius if that is
# larger. The radius leaves out this share of the PSF's sum along each axis. Both are
# judgements, which weigh the time against seams between tiles.
_HALO_SPANS, _TAIL_SHARE = 3, 0.1
# The edge of the box filter that removes noise before levels are read, in pixels. The value is
# empirical.
_WINDOW = 5
# The quantiles of the darkest and the brightest level. The values are empirical.
_DARKEST, _BRIGHTEST = 0.01, 0.99
# The dark noise is at least this share of the noise's standard deviation at this quantile. The
# values are empirical.
_LEAST_DARK_NOISE, _BRIGHT = 0.1, 0.9
# The variance at the offset is at least this share of the dark noise's. The value is empirical.
_LEAST_OFFSET_VARIANCE = 0.1


def forward_for(settings: Settings) -> Forward:
    return Blurred() if settings.psfs else Forward()


@dataclass(frozen=True)
class Blurred(Forward):
    """The blur of a PSF, and the haze of its far part."""

    parameters: tuple[DeconvolutionParameters, ...] = ()

    def extents(self, layout: Layout, settings: Settings) -> tuple[int, Shape]:
        halos, shapes = [0.0], [(1,) * len(layout.joint)]
        for psf in settings.psfs:
            split = split_for(psf, layout, settings.spacing)
            shapes.append((kernel := _on_volume(split.near, layout)).shape)
            if split.has_far_part:
                # What lies beyond a tile is known from the binned stack.
                halos.append(max(kernel.shape) // 2)
            else:
                # The halo covers the PSF's tails as well as its core.
                span = max(*fwhm_of(kernel), max(trim(kernel, _TAIL_SHARE).shape) / 2)
                halos.append(_HALO_SPANS * span)
        return math.ceil(max(halos)), tuple((np.max(shapes, axis=0) - 1).tolist())

    def fitted(
        self, image: Prepared, criteria: ImageCriteria, monitor: Monitor, *given: Source
    ) -> tuple[Forward, Overview | None]:
        layout, settings, channels = image.layout, image.settings, []
        psfs = settings.given_psfs(len(image.channels))
        splits = [split_for(psf, layout, settings.spacing) for psf in psfs]
        # One binned copy serves all channels.
        binning = max(split.binning for split in splits)
        far_psfs = [split.far(binning) for split in splits]
        for number, far in enumerate(far_psfs):
            planes = image.sampler(number, monitor).spread()[1]
            channels.append(
                DeconvolutionParameters(
                    _on_volume(splits[number].near, layout),
                    FarPart(binning, far.near_share) if far else None,
                    psfs[number].describe(),
                    *_levels(
                        criteria.channels[number].uniform_noise,
                        planes,
                        settings.fits_noise,
                    ),
                )
            )
        forward = Blurred(tuple(channels))
        if not any(far_psfs):
            return forward, None
        return forward, haze_overview(
            image, given, forward.parameters, far_psfs, binning
        )

    def for_channels(self, numbers: Sequence[int]) -> Forward:
        return Blurred(tuple(self.parameters[number] for number in numbers))

    def estimator(
        self,
        criteria: ImageCriteria,
        window: Window,
        overview: TileHaze | None,
        denoiser: Denoiser,
        monitor: Monitor,
        dtype: type = np.float32,
        tests_hot: bool = True,
    ) -> Estimator | None:
        """Here the PSF's width decides whether hot pixels are tested."""
        parameters = self.parameters[window.number]
        tests_hot = not leaves_out_hot_pixels(parameters)
        confidence = criteria.confidence_set(
            window, dtype, tests_hot, tests_saturated=False
        )
        if confidence is None:
            return None
        return Deconvolver(
            confidence, criteria.settings, denoiser, monitor, parameters, overview
        )


def _on_volume(kernel: Array, layout: Layout) -> Array:
    """Give a kernel the axes of a volume. It does not blur along time."""
    return kernel.reshape((1,) * (len(layout.joint) - kernel.ndim) + kernel.shape)


def _levels(
    noise: NoiseModel, planes: Sequence[Array], fitted: bool
) -> tuple[float, float, float, float]:
    """Return the camera offset, the dark noise, the variance at the offset, and the gain."""
    if noise.kind == "none":
        return 0.0, 0.0, 0.0, 0.0
    smooth = [
        ndimage.uniform_filter(fill_missing(plane, np.isnan(plane)), _WINDOW)
        for plane in planes
    ]
    levels = np.concatenate([[] if smooth else [0.0], *map(np.ravel, smooth)])
    darkest, bright = np.quantile(levels, [_DARKEST, _BRIGHTEST]).tolist()
    variances = noise.variance(levels)
    sigma = max(
        math.sqrt(noise.variance(np.array([darkest]))[0]),
        _LEAST_DARK_NOISE * math.sqrt(np.quantile(variances, _BRIGHT)),
    )
    offset = noise.offset
    if noise.gain and fitted:
        # A fit can hardly separate the offset from the read noise, so the lowest offset
        # that is consistent with it is taken.
        offset = min(offset - noise.read_noise**2 / noise.gain, darkest)
        if all(np.nanmin(plane) >= 0 for plane in planes):
            offset = max(offset, 0)
    elif darkest < offset - _SUBTRACTED * sigma:
        offset = darkest - _OFFSET_UNDER_DARKEST * (float(levels.mean()) - darkest)
    ends = np.array([darkest, max(bright, darkest + sigma)])
    low, high = noise.variance(ends).tolist()
    gain = max((high - low) / float(ends[1] - ends[0]), 0)
    return (
        offset,
        sigma,
        max(low - gain * (darkest - offset), _LEAST_OFFSET_VARIANCE * sigma**2),
        gain,
    )
