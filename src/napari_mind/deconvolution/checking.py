"""Checks any program's deconvolution against the raw data, and repairs it.

The blurred result depends on pixels outside the image, which the result does not contain.
Those pixels are estimated, so that they fit the data. The test allows for as much error in the
PSF as these data show, and no more. An exact PSF therefore gives an exact test.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.fitting import Specimen, fitted_to_constraint
from napari_mind.deconvolution.observation import MODEL_ERRORS, Observation
from napari_mind.deconvolution.richardson_lucy import (
    Objective,
    richardson_lucy,
)
from napari_mind.noise.validity import fill_missing

# The number of iterations that estimate the pixels outside the image. The value is empirical.
_MARGIN_ITERATIONS = 32
# The factor on the penalty for those pixels. They are never shown, so a weak penalty is enough.
# The value is empirical.
_MARGIN_STRENGTH = 0.1


@dataclass(frozen=True)
class Checker:
    """Checks deconvolutions of one volume.

    Attributes
    ----------
    observation
        The data, with the haze of the specimen that is checked.
    own
        Computes MIND's own specimen.
    """

    observation: Observation
    own: Callable[[], Specimen]
    max_iterations: int
    monitor: Monitor

    @cached_property
    def allowed(self) -> float:
        """The error allowed to the PSF, which is a little more than MIND's result needs."""
        wanted = min(self.own().model_error + MODEL_ERRORS[1], MODEL_ERRORS[-1])
        return next(error for error in MODEL_ERRORS if error >= wanted)

    def check(self, given: Array) -> Specimen:
        """Estimate the pixels outside the image, and test the specimen with them."""
        intensity, free = _continued(self.observation, given, self.monitor)
        found = fitted_to_constraint(
            self.observation, intensity, self.max_iterations, self.monitor, free
        )
        if not found.model_error or found.model_error <= self.allowed:
            return found
        return self._within_allowance(found.intensity, free)

    def repair(self, given: Array) -> tuple[Array, Specimen]:
        """Return a nearby specimen that passes the test, or the given one if none is found."""
        if (found := self.check(given)).passes:
            return given, found
        found = self._within_allowance(found.intensity, None)
        return (
            self.observation.result(found.intensity) if found.passes else given
        ), found

    def _within_allowance(self, intensity: Array, free: Array | None) -> Specimen:
        return fitted_to_constraint(
            self.observation,
            intensity,
            self.max_iterations,
            self.monitor,
            free,
            self.allowed,
        )


def _continued(
    observation: Observation, given: Array, monitor: Monitor
) -> tuple[Array, Array]:
    """Return a specimen with its unknown pixels estimated, and which pixels those are."""
    parameters = observation.parameters
    blur = observation.blur
    confidence = observation.confidence
    # A result keeps the raw values of untested pixels, so the specimen is unknown there too.
    free = blur.margin()
    free[blur.inner] = confidence.missing & ~observation.clipped
    shown = fill_missing(given, free[blur.inner])
    intensity = blur.continued((shown - parameters.offset) * parameters.near_share)
    if observation.out_of_focus:
        intensity = np.where(
            blur.margin(),
            observation.out_of_focus.specimen * parameters.near_share,
            intensity,
        )
    start = np.maximum(intensity, parameters.least_start)
    # Richardson-Lucy needs positive intensities. The start is therefore clipped, and the blur
    # of what was clipped from the given pixels is subtracted from the data.
    data = confidence.measured - observation.image(np.where(free, 0, intensity - start))
    variance = np.maximum(
        confidence.variance(observation.image(start)), parameters.dark_noise**2
    )
    target = Objective(data, variance, confidence.missing, strength=_MARGIN_STRENGTH)
    solved = richardson_lucy(
        start, target, parameters, blur, _MARGIN_ITERATIONS, monitor, free
    )
    return np.where(free, solved, intensity), free
