"""Tells whether a movie would be denoised better with its neighbouring frames."""

import numpy as np
from scipy import fft, ndimage

from napari_mind.core.axes import Layout
from napari_mind.core.monitor import SILENT
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source
from napari_mind.noise.sampling import Sampler, move_crop

# A shorter movie gets no advice. This is a judgement.
_FEWEST_FRAMES = 5
# Frames are band-pass filtered by a difference of Gaussians with these standard deviations, in
# pixels. Two frames are alike if the peak of their normalised cross-correlation exceeds
# `_ALIKE`, and also `_STANDS_OUT` times its standard deviation over all shifts. These numbers
# are judgements. They decide only whether advice is printed, and change no pixel.
_FINE_SD, _BROAD_SD, _ALIKE, _STANDS_OUT = 1.5, 6, 0.15, 5.5


def joint_axes_with_time(source: Source, settings: Settings) -> str | None:
    """Return the joint axes to suggest, if time is left out and neighbours are alike."""
    layout = Layout.of(source.shape, settings.axes, settings.joint_axes)
    if (
        "T" not in layout.axes
        or "T" in layout.joint_letters
        or len(layout.plane_axes) < 2
    ):
        return None
    axis = layout.axes.index("T")
    if layout.shape[axis] < _FEWEST_FRAMES:
        return None
    sampler = Sampler(source, layout, layout.channels()[0], SILENT)
    regions, planes = sampler.spread(0)
    partners = sampler.read(
        [move_crop(r, axis, abs(r[axis].start - 1)) for r in regions]
    )
    for pair in zip(planes, partners, strict=True):
        a, b = (
            np.nan_to_num(
                ndimage.gaussian_filter(p, _FINE_SD)
                - ndimage.gaussian_filter(p, _BROAD_SD)
            )
            for p in pair
        )
        surface = fft.irfft2(fft.rfft2(a) * fft.rfft2(b).conj(), a.shape)
        whole = np.sqrt(np.square(a).sum() * np.square(b).sum())
        if surface.max() > max(_ALIKE * whole, _STANDS_OUT * surface.std()):
            return "T" + layout.joint_letters
    return None
