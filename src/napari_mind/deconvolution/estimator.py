"""The strict and the refined estimator of the specimen, on one volume in memory."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.deconvolution.checking import Checker
from napari_mind.deconvolution.deblurring import Deblurring
from napari_mind.deconvolution.fitting import Specimen, exactly_fitted
from napari_mind.deconvolution.observation import (
    Observation,
    TileHaze,
    observation_of,
)
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.deconvolution.specimen import best_specimen
from napari_mind.multiscale.estimator import Estimate, Estimator
from napari_mind.multiscale.regularizers import AnyRegularizer
from napari_mind.multiscale.solvers.loop import iterate
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.noise.validity import fill_missing

# The strict solver starts from the exact fit only if that gets below this constraint gap. It is
# a judgement, which saves the time of a solve that cannot succeed.
_LARGEST_STARTING_GAP = 0.05
# With a blur, a small constraint gap or gradient means a larger error in the objective. So the
# solver's tolerance is divided by this. The value is empirical.
_TOLERANCE_DIVISOR = 8


@dataclass(frozen=True)
class Deconvolver(Estimator):
    """Works on one volume that shows its specimen through a blur."""

    parameters: DeconvolutionParameters
    haze: TileHaze | None

    @cached_property
    def _observation(self) -> Observation:
        return observation_of(self.confidence, self.parameters, self.haze)

    def _best(self, strength: float) -> Specimen:
        """Deconvolve the data with the help of their denoised picture."""
        picture = self.denoiser(self.confidence, max(strength, 1), self.monitor, None)
        limit = self.settings.max_iterations
        return best_specimen(self._observation, picture, strength, limit, self.monitor)

    def estimate(self) -> Estimate:
        observation, settings, monitor = self._observation, self.settings, self.monitor
        found = self._best(settings.strength if settings.refine else 1)
        bound = -math.inf
        if not settings.refine:
            if start := _feasible_start(
                observation, found, settings.max_iterations, monitor
            ):
                found, bound = _strict(
                    observation, start, settings, self.regularizer(), monitor
                )
            else:
                found.history[-1] = found.history[-1]._replace(objective=math.nan)
        image = observation.result(found.intensity)
        return Estimate(
            image, found.image, found.history, found.model_error, lambda: bound
        )

    def _checker(self) -> Checker:
        observation = self._observation
        if self.haze:
            observation = observation_of(
                self.confidence, self.parameters, self.haze, given=True
            )
        own = partial(self._best, 1)
        return Checker(observation, own, self.settings.max_iterations, self.monitor)

    def residual(self, given: Array) -> tuple[Problem, float]:
        checker = self._checker()
        found = checker.check(_finite(given))
        problem = checker.observation.problem(found.image, found.model_error)
        return problem, found.model_error

    def repair(self, given: Array, margin: float) -> tuple[Array, list[Snapshot]]:
        repaired, found = self._checker().repair(_finite(given))
        return repaired, found.history


def _finite(given: Array) -> Array:
    """Fill in unknown pixels. The blur spreads them, so zeros would darken their neighbours."""
    unknown = ~np.isfinite(given)
    return fill_missing(np.where(unknown, 0, given), unknown)


def _feasible_start(
    observation: Observation, best: Specimen, max_iterations: int, monitor: Monitor
) -> Specimen | None:
    """Return a specimen that passes or nearly does, if possible with an exact PSF."""
    exact = exactly_fitted(observation, best.intensity, max_iterations, monitor)
    if (
        min(snapshot.constraint_gap for snapshot in exact.history)
        < _LARGEST_STARTING_GAP
    ):
        return exact
    if best.passes and observation.confidence.atoms.positive:
        return best
    # If atoms have both signs, the solver cannot allow for an error in the PSF. The outcome
    # of the exact fit is then reported.
    best.history[-1] = exact.history[-1] if best.passes else best.history[-1]
    return None


def _strict(
    observation: Observation,
    start: Specimen,
    settings: Settings,
    regularizer: AnyRegularizer,
    monitor: Monitor,
) -> tuple[Specimen, float]:
    """Return the least rough specimen, and a lower bound on its roughness."""
    confidence = observation.confidence
    parameters = observation.parameters
    blur = observation.blur
    uniform_noise, expected = (
        confidence.criterion.uniform_noise,
        confidence.stabiliser.expected,
    )
    unit = (
        math.sqrt(uniform_noise.variance(start.image).mean()) or parameters.dark_noise
    )
    base = expected(np.atleast_1d(observation.background))

    def image_of(blurred: Array) -> Array:
        return observation.background + unit * blurred.astype(np.float64)

    problem = confidence.problem(regularizer, confidence.stabilised - base)
    if start.model_error:
        problem = problem.with_tolerance(
            start.model_error * observation.signal(start.image)
        )
    solver = Deblurring(
        problem,
        monitor,
        blur,
        start.intensity / unit,
        lambda blurred: (expected(image_of(blurred)) - base).astype(blur.dtype),
        lambda blurred: (unit * confidence.slope(image_of(blurred))).astype(blur.dtype),
    )
    history = iterate(
        solver,
        settings.tolerance / _TOLERANCE_DIVISOR,
        settings.max_iterations,
        monitor,
    )
    scale = (unit / parameters.near_share) ** regularizer.degree
    history = [one._replace(objective=one.objective * scale) for one in history]
    bound = (
        -math.inf if uniform_noise.signal_dependent else solver.lower_bound() * scale
    )
    image = image_of(blur(solver.image()))
    return Specimen(unit * solver.image(), image, history, start.model_error), bound
