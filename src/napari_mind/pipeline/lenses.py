"""Sets up each channel's deconvolution, from a bounded sample."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.estimation.deconvolution.amount import tuned
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.estimation.estimator import unrestored
from napari_mind.noise.missing import filled
from napari_mind.noise.model import NoiseModel
from napari_mind.optics import Psf, kernel_for
from napari_mind.optics.shaping import trimmed, widths
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.sampling import Sampler
from napari_mind.scheduling.tiling import read
from napari_mind.settings.fields import Settings

# The most pixels of the volume that the amount is found on, along its last axes.
_SAMPLE = {1: (4096,), 2: (256, 256), 3: (32, 80, 80), 4: (4, 24, 48, 48)}
# The ground lies under the darkest parts by this share of the mean's height over them.
_UNDER = 0.15
_WINDOW, _HALO_SPANS, _FAR_LIGHT = 5, 3, 0.1


def extents(layout: Layout, settings: Settings) -> tuple[int, Shape]:
    """Return the halo that tiles need for the PSFs, and the most that those add to a volume."""
    kernels = [kernel_for(psf, layout, settings.spacing) for psf in settings.psfs]
    shapes = [(1,) * len(layout.joint), *(kernel.shape for kernel in kernels)]
    # The light that comes from far away counts as well as the core.
    spans = (max(*widths(k), max(trimmed(k, _FAR_LIGHT).shape) / 2) for k in kernels)
    halo = _HALO_SPANS * max(spans, default=0)
    return math.ceil(halo), tuple((np.max(shapes, axis=0) - 1).tolist())


def with_lenses(
    source: Source,
    criteria: ImageCriteria,
    settings: Settings,
    monitor: Monitor,
    tune: bool,
) -> ImageCriteria:
    """Add a lens for each channel, if there is a PSF. A check needs none that is tuned."""
    layout, lenses = criteria.layout, []
    psfs = settings.given_psfs(len(layout.channels()))
    for psf, position, criterion, sensor in zip(
        psfs, layout.channels(), criteria.channels, criteria.sensors, strict=False
    ):
        regions, planes = Sampler(source, layout, position, monitor, sensor).spread()
        smooth = [
            ndimage.uniform_filter(filled(plane, np.isnan(plane)), _WINDOW)
            for plane in planes
        ]
        lens = _lens(psf, layout, settings, criterion.law, planes, smooth)
        if tune and planes and criterion.noise.kind != "none":
            window = _liveliest(layout, regions, smooth)
            (block,) = read(source, [window], monitor)
            if confidence := criteria.confidence_set(window, block):
                denoised = partial(unrestored, confidence, 1, layout, monitor)
                lens = tuned(lens, confidence, denoised, monitor)
        lenses.append(lens)
    return replace(criteria, lenses=tuple(lenses))


def _lens(
    psf: Psf,
    layout: Layout,
    settings: Settings,
    noise: NoiseModel,
    planes: Sequence[Array],
    smooth: Sequence[Array],
) -> Lens:
    levels = np.concatenate([[0.0] * (not smooth), *map(np.ravel, smooth)])
    darkest = float(np.quantile(levels, 0.01))
    typical = math.sqrt(noise.variance(levels).mean())
    sigma = max(math.sqrt(noise.variance(np.array([darkest]))[0]), 0.1 * typical)
    zero, lower = noise.offset, darkest - _UNDER * (float(levels.mean()) - darkest)
    if noise.gain and settings.fits_noise:
        # A fit hardly tells the offset from the read noise, so this errs on the dark side.
        zero = min(zero - noise.read_noise**2 / noise.gain, darkest)
        if all(np.nanmin(plane) >= 0 for plane in planes):
            zero = max(zero, 0)
    elif darkest < zero - 1.5 * sigma:
        zero = lower  # More than the background has been subtracted.
    kernel = kernel_for(psf, layout, settings.spacing)
    return Lens(kernel, psf.describe(), zero, max(lower, zero), sigma)


def _liveliest(
    layout: Layout, regions: Sequence[Region], smooth: Sequence[Array]
) -> Region:
    """Return a small volume around the part of the sample that has the most contrast."""
    edges = dict(zip(layout.joint, _SAMPLE[len(layout.joint)], strict=True))
    size = [edges.get(axis, 1) // 2 + 1 for axis in layout.plane_axes]
    size = [1] * (2 - len(size)) + size
    contrasts = [
        ndimage.uniform_filter(np.square(p - ndimage.uniform_filter(p, 15)), size)
        for p in smooth
    ]
    best = int(np.argmax([contrast.max() for contrast in contrasts]))
    centre = [part.start for part in regions[best]]
    peak = np.unravel_index(contrasts[best].argmax(), contrasts[best].shape)
    for axis, step in zip(layout.plane_axes[::-1], peak[::-1], strict=False):
        centre[axis] += int(step)
    window = []
    for axis, (at, n) in enumerate(zip(centre, layout.shape, strict=True)):
        edge = min(edges.get(axis, 1), n)
        start = min(max(at - edge // 2, 0), n - edge)
        window.append(slice(start, start + edge))
    return tuple(window)
