"""One volume's data, and how a specimen is compared with them.

In a bright image, the error of any real PSF exceeds the noise. Even an exact PSF cannot
reproduce a bright point that lies between pixels. So the test allows for a model error that is
proportional to the signal.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Region
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.haze import Haze
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.working_set import WorkingSet
from napari_mind.noise.isolation import NEIGHBOUR_SHARE

#: The model errors that a run can report, as shares of the signal. They are round numbers, and
#: docs/benchmarks.md has those that real images need.
MODEL_ERRORS = (0.0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)


class OutOfFocusLight(NamedTuple):
    """A `Haze` on the pixels of one volume. The specimen has the blur's margin."""

    haze: Array
    misfit: Array
    specimen: Array
    mismatch: float


def signal_window(parameters: DeconvolutionParameters) -> list[int]:
    """Return the shape of the box in which the brightest pixel counts as the local signal."""
    return [
        2 * round(fwhm) + 1 if n > 1 else 1
        for fwhm, n in zip(parameters.fwhm, parameters.kernel.shape, strict=True)
    ]


def leaves_out_hot_pixels(parameters: DeconvolutionParameters) -> bool:
    """Tell whether the PSF is so wide that no point source looks like a hot pixel."""
    plane = parameters.kernel[
        np.unravel_index(parameters.kernel.argmax(), parameters.kernel.shape)[:-2]
    ]
    if plane.ndim < 2 or min(plane.shape) < 3:
        return False
    # The five brightest pixels are the peak and its four neighbours. They must have twice the
    # share that a hot pixel's neighbours may have. That safety factor is a judgement.
    return bool(np.sort(plane, None)[-5] > 2 * NEIGHBOUR_SHARE * plane.max())


class Observation:
    """The data against which specimens are tested. `intensity` always has the blur's margin.

    Saturated and hot pixels say nothing exact about the specimen, so `confidence` must not
    test them.
    """

    def __init__(
        self,
        confidence: ConfidenceSet,
        parameters: DeconvolutionParameters,
        out_of_focus: OutOfFocusLight | None,
    ) -> None:
        self.parameters, self.out_of_focus = parameters, out_of_focus
        self.blur = parameters.blur(confidence.volume.shape, confidence.dtype)
        self.background: Array = np.float64(parameters.offset) + (
            out_of_focus.haze if out_of_focus else np.zeros(())
        )
        #: What the binned solve could not explain, which is the PSF's error or flicker.
        self.misfit: Array = out_of_focus.misfit if out_of_focus else np.zeros(())
        self.confidence, self.clipped = confidence, confidence.saturated

    def image(self, intensity: Array) -> Array:
        """Return what the microscope would show of a specimen, without noise."""
        return self.blur(intensity) + self.background

    def result(self, intensity: Array) -> Array:
        """Return the specimen without its margin. Missing and hot pixels keep their values."""
        specimen = (
            intensity[self.blur.inner] / np.float64(self.parameters.near_share)
            + self.parameters.offset
        )
        finished = self.confidence.finished(specimen)
        return np.where(self.clipped, specimen.astype(finished.dtype), finished)

    def signal(self, image: Array) -> Array:
        """Return the brightest value near each pixel, above the offset and in sigma.

        It is at least one, because the camera offset is not known exactly either.
        """
        intensity = (image - self.parameters.offset) / self.parameters.dark_noise
        nearby = ndimage.maximum_filter(
            intensity.astype(np.float32), signal_window(self.parameters)
        )
        slope = self.confidence.slope(image) * self.parameters.dark_noise
        return np.maximum(nearby * slope, 1, dtype=self.confidence.dtype)

    def problem(self, image: Array, error: float) -> Problem:
        """Return the test of an image, which allows an error of this share of the signal."""
        problem = self.confidence.correction(image)
        return problem.with_tolerance(error * self.signal(image)) if error else problem

    def gap(self, image: Array, error: float, monitor: Monitor) -> float:
        """Return the constraint gap, which is positive if the image fails the test."""
        problem = self.problem(image, error)
        return WorkingSet(problem, monitor).scan(problem.data)[0]

    def model_error(
        self, image: Array, most: float, monitor: Monitor
    ) -> tuple[float, float]:
        """Return the least of `MODEL_ERRORS` that lets an image pass, and the constraint gap.

        If none up to `most` does, the error returned is `most`, and the gap is positive.
        """
        problem, signal = self.confidence.correction(image), self.signal(image)

        @cache
        def gap(error: float) -> float:
            relaxed = problem.with_tolerance(error * signal) if error else problem
            return WorkingSet(relaxed, monitor).scan(relaxed.data)[0]

        errors = [*(error for error in MODEL_ERRORS if error < most), most]
        place = bisect_left(errors[:-1], True, key=lambda error: gap(error) <= 0)
        return errors[place], gap(errors[place])


class TileHaze(NamedTuple):
    """The binned haze around a tile."""

    #: For each time point: the raw image's own, and then that of any given specimen.
    volumes: Sequence[Sequence[Haze]]
    #: The tile's pixels in the whole volume, without and with the PSF's margin.
    region: Region
    extended: Region


def observation_of(
    confidence: ConfidenceSet,
    parameters: DeconvolutionParameters,
    haze: TileHaze | None,
    given: bool = False,
) -> Observation:
    """Return a tile's data with their own haze, or with that of the `given` specimen."""
    if haze is None:
        return Observation(confidence, parameters, None)
    shape = confidence.volume.shape
    volumes = [both[1] if given else both[0] for both in haze.volumes]
    intensity = np.array([one.on(one.intensity, haze.region) for one in volumes])
    misfit = np.array([one.on(one.misfit, haze.region) for one in volumes])
    specimen = np.array([one.on(one.specimen, haze.extended) for one in volumes])
    specimen = np.maximum(specimen, 0).reshape(*shape[:-3], *specimen.shape[1:])
    mismatch = max(one.mismatch for one in volumes)
    out_of_focus = OutOfFocusLight(
        intensity.reshape(shape), misfit.reshape(shape), specimen, mismatch
    )
    return Observation(confidence, parameters, out_of_focus)
