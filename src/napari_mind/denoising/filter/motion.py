"""Motion correction: rigid registration of a movie's frames, to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.volume import Filtered, NoisyPlanes

# Frames are compared between these frequencies, in cycles per pixel. Under the first lies
# uneven illumination, which does not move with the specimen. Over the second lies mostly noise.
# The values are empirical.
_LOWEST, _HIGHEST = 0.02, 0.12
# A frame is compared with the mean of about this many before it, and then around it. The value
# is empirical.
_MEMORY = 12
# From one frame to the next, the scene may jump by this share of the plane. Chosen by hand.
_LONGEST_JUMP = 0.25
# A shift counts if it raises the correlation by this many standard errors. The value is
# empirical.
_SHIFT_ERRORS = 2.0
# The shifts must explain this share of the frames' differences, or the scene counts as still.
# The value is empirical.
_EXPLAINED = 0.15
# A box mean of this many pixels is subtracted, and each border fades out over one part in this
# many. The values are empirical.
_BACKGROUND, _TAPER_PARTS = 25, 8


class Motion(NamedTuple):
    #: Each frame's shift in rows and columns, or None if the scene does not move.
    path: Array | None

    def undo(self, planes: NoisyPlanes) -> NoisyPlanes:
        """Register the frames, so that the scene stands still."""
        if self.path is None:
            return planes
        return planes._replace(
            data=shift_frames(planes.data, -self.path),
            variance=_rolled(planes.variance, -self.path),
        )

    def redo(self, result: Filtered) -> Filtered:
        """Move each denoised frame back to the raw data's coordinates."""
        if self.path is None:
            return result
        cells = np.divide(result.passed.shape[-2:], result.picture.shape[-2:])
        return result._replace(
            picture=shift_frames(result.picture, self.path),
            passed=_rolled(result.passed, self.path * cells),
        )


NO_MOTION = Motion(None)


def estimate_motion(planes: NoisyPlanes, monitor: Monitor) -> Motion:
    """Measure the motion in Y and X. A volume's is that of its mean projection."""
    inner = planes.data[..., : planes.inner[0], : planes.inner[1]]
    return Motion(path_of(inner if inner.ndim == 3 else inner.mean(axis=1), monitor))


def path_of(frames: Array, monitor: Monitor) -> Array | None:
    """Return each frame's shift in rows and columns, or None if the scene is still."""
    shape = frames.shape[1:]
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    radius = np.hypot(down, across)
    band = np.exp(-np.square(radius / _HIGHEST) / 2) - np.exp(
        -np.square(radius / _LOWEST)
    )
    taper = np.outer(
        *(
            np.sin(np.pi / 2 * np.minimum(_inward(n) * _TAPER_PARTS / n, 1))
            for n in shape
        )
    )
    spectra = np.empty((len(frames), *radius.shape), np.complex64)
    for frame, spectrum in zip(frames, spectra, strict=True):
        tapered = (frame - ndimage.uniform_filter(frame, _BACKGROUND)) * taper.astype(
            np.float32
        )
        spectrum[...] = fft.rfft2(tapered) * np.abs(band)

    def undone(spectrum: Array, shift: Array) -> Array:
        turns = [
            np.exp(2j * np.pi * f * s).astype(np.complex64)
            for f, s in zip((down, across), shift, strict=True)
        ]
        return spectrum * turns[0] * turns[1]

    path, template = np.zeros((len(frames), 2)), spectra[0].copy()
    for t in range(1, len(frames)):
        monitor.checkpoint()
        spectra[t] = undone(spectra[t], path[t - 1])
        shift = _shift(spectra[t], template, shape)
        spectra[t], path[t] = undone(spectra[t], shift), path[t - 1] + shift
        template += (spectra[t] - template) / min(t + 1, _MEMORY)
    if not path.any():
        return None
    total = np.cumsum(np.concatenate([0 * spectra[:1], spectra]), axis=0)
    # Cells that flash in turn seem to move a little. Real motion explains far more.
    raw = np.array(
        [
            undone(spectrum, -shift)
            for spectrum, shift in zip(spectra, path, strict=True)
        ]
    )
    if spectra.var(axis=0).sum() > (1 - _EXPLAINED) * raw.var(axis=0).sum():
        return None
    for t in range(len(frames)):
        monitor.checkpoint()
        around = total[min(t + _MEMORY + 1, len(frames))] - total[max(t - _MEMORY, 0)]
        path[t] += _shift(spectra[t], around - spectra[t], shape, settled=True)
    return path - np.median(path, axis=0)


def _inward(n: int) -> Array:
    return np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5


def _shift(
    spectrum: Array, template: Array, shape: tuple[int, ...], settled: bool = False
) -> Array:
    """Return the shift from the template to a frame, or zero if chance could explain it.

    Once the frame is `settled` to about a pixel, any better fit nearby is taken.
    """
    cross = spectrum * template.conj()
    surface = fft.irfft2(cross, shape)
    reach = [2 if settled else max(int(_LONGEST_JUMP * n), 2) for n in shape]
    near = surface[np.ix_(*(np.arange(-r, r + 1) for r in reach))]
    y, x = (
        np.array(np.unravel_index(near[1:-1, 1:-1].argmax(), np.array(near.shape) - 2))
        + 1
    )
    shift, peak = np.array([y - reach[0], x - reach[1]], float), near[y, x]
    for axis, (before, here, after) in enumerate(
        (near[y - 1 : y + 2, x], near[y, x - 1 : x + 2])
    ):
        if (bend := 2 * here - before - after) > 0:
            part = np.clip((after - before) / (2 * bend), -1, 1)
            shift[axis] += part
            peak += bend * part**2 / 2
    if settled:
        return shift
    # What the template does not explain is noise. It gives the standard error of the rise.
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    turn = np.exp(2j * np.pi * down * shift[0]) * np.exp(2j * np.pi * across * shift[1])
    misfit = np.square((cross * turn).imag) * np.square(np.abs(turn - 1))
    error = 2 * np.sqrt(misfit.sum()) / surface.size
    return shift if peak - surface[0, 0] > _SHIFT_ERRORS * error else np.zeros(2)


def shift_frames(planes: Array, path: Array) -> Array:
    """Move each frame's periodic planes by its shift. Noise stays as white as it was."""
    shape, moved = planes.shape[-2:], np.empty_like(planes)
    frequencies = fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])
    for frame, shift, out in zip(planes, path, moved, strict=True):
        # The highest frequency of an even axis has no phase, and moves by whole pixels.
        down, across = (
            np.exp(-2j * np.pi * f * np.where(np.abs(f) == 0.5, round(s), s)).astype(
                np.complex64
            )
            for f, s in zip(frequencies, shift, strict=True)
        )
        out[...] = fft.irfft2(fft.rfft2(frame) * down[:, None] * across, shape)
    return moved


def _rolled(planes: Array, path: Array) -> Array:
    """Move each frame's periodic planes by the nearest whole pixels."""
    shifts = np.rint(path).astype(int)
    return np.array(
        [np.roll(f, tuple(s), (-2, -1)) for f, s in zip(planes, shifts, strict=True)]
    )
