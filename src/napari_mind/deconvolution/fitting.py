"""Changes a specimen until its blurred image meets the MIND constraint, if that is possible.

The method is preconditioned gradient descent with Nesterov's momentum. It minimises the squared
amounts by which the residual's coefficients exceed their bounds, and the violated constraints
are searched again before each round of iterations. The preconditioner is proportional to each
pixel's intensity, so empty areas stay empty. If no specimen fits, the iterates stay bounded,
whereas the Lagrange multipliers of an exact projection would diverge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.deconvolution.observation import MODEL_ERRORS, Observation
from napari_mind.deconvolution.optics.blur import Blur
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.working_set import (
    LEAST_DIAGONAL,
    WorkingSet,
    soft_threshold,
)

# The iterations aim at this share of each bound, so that they soon get inside it. The value is
# empirical.
_BOUND_SHARE = 0.96
# The number of iterations in the first round, and the most in any. The values are empirical.
_FIRST_ROUND, _LONGEST_ROUND = 2, 48
# From this many iterations on, the fit gives up if their second half has not reduced the
# constraint gap to this share. That only limits the time spent on a fit that fails.
_STALL_ITERATIONS, _PROGRESS = 100, 0.75
# The most iterations of an ordinary fit, which is kept short because a long one causes ringing.
# The second limit is for a repair, or a start for the strict estimator. Both are judgements.
_MOST_ITERATIONS, _MOST_REPAIR_ITERATIONS = 40, 600
# In dim data, a residual that fails the test is due to chance, and is fitted. In bright data it
# is the PSF's error, and fitting it would cause ringing. So the fit allows an error of this
# share of the signal, for each sigma of the signal. The value is empirical.
_LEFT_PER_SIGMA = 0.005
# With haze, the fit allows an error of at least this many times the binned stack's mismatch. In
# real wide-field stacks, the worst misfit is up to ten times that mean one.
_LEFT_PER_MISMATCH = 10


class Specimen(NamedTuple):
    """An estimate of the specimen, and how well it fits the data."""

    #: The intensity above the camera offset, times the PSF's near share. It has the margin.
    intensity: Array
    #: The blurred specimen, in the data's units.
    image: Array
    history: list[Snapshot]
    #: The error that the test allowed the PSF, as a share of the signal.
    model_error: float = 0.0

    @property
    def passes(self) -> bool:
        return self.history[-1].constraint_gap <= 0


def fitted_to_constraint(
    observation: Observation,
    intensity: Array,
    max_iterations: int,
    monitor: Monitor,
    free: Array | None = None,
    allowed: float | None = None,
) -> Specimen:
    """Fit the residual that the PSF's error does not explain, and measure that error.

    If the error is limited to `allowed`, the fit takes more iterations to get within it.
    """
    most = MODEL_ERRORS[-1] if allowed is None else allowed

    def test(image: Array) -> Problem:
        if allowed is not None:
            return observation.problem(image, allowed)
        signal = observation.signal(image)
        least = (
            _LEFT_PER_MISMATCH * observation.out_of_focus.mismatch
            if observation.out_of_focus
            else 0
        )
        share = np.minimum(np.maximum(_LEFT_PER_SIGMA * signal, least), most)
        return observation.confidence.correction(
            image + observation.misfit
        ).with_tolerance(share * signal)

    iterations = min(
        max_iterations, _MOST_ITERATIONS if allowed is None else _MOST_REPAIR_ITERATIONS
    )
    found = _fitted(observation, test, intensity, iterations, monitor, free)
    error, gap = observation.model_error(found.image, most, monitor)
    found.history[-1] = found.history[-1]._replace(constraint_gap=gap)
    return found._replace(model_error=error)


def exactly_fitted(
    observation: Observation, intensity: Array, max_iterations: int, monitor: Monitor
) -> Specimen:
    """Fit the specimen with no allowance for the PSF's error. The result may not pass."""
    most = min(max_iterations, _MOST_REPAIR_ITERATIONS)
    return _fitted(
        observation, observation.confidence.correction, intensity, most, monitor, None
    )


def _fitted(
    observation: Observation,
    test: Callable[[Array], Problem],
    intensity: Array,
    max_iterations: int,
    monitor: Monitor,
    free: Array | None,
) -> Specimen:
    """Iterate until the test passes or the fit gives up. Only `free` pixels change."""
    confidence = observation.confidence
    parameters = observation.parameters
    blur = observation.blur
    history, done, count = list[Snapshot](), 0, _FIRST_ROUND
    while True:
        image = observation.image(intensity)
        problem = test(image)
        constraints = WorkingSet(problem, monitor)
        gap, candidates = constraints.scan(problem.data)
        history.append(Snapshot(done, 0.0, 0.0, gap, 0.0))
        if gap <= 0 or done >= max_iterations or _stalled(history):
            return Specimen(intensity, image, history)
        constraints.update(problem.data, candidates)
        slope = confidence.slope(image)
        preconditioner = np.abs(intensity) + np.float64(parameters.preconditioner_floor)
        # On this scale, a one-pixel atom has a diagonal of about one, whatever the units.
        preconditioner /= (
            blur.energy
            * np.mean(preconditioner[blur.inner] * slope**2)
            * parameters.dark_noise
        )
        count = min(count, max_iterations - done)
        preconditioner = preconditioner if free is None else preconditioner * free
        slope = slope * parameters.dark_noise
        intensity = _preconditioned_descent(
            intensity,
            preconditioner.astype(blur.dtype),
            slope.astype(blur.dtype),
            parameters.dark_noise,
            blur,
            constraints,
            count,
        )
        done, count = done + count, min(count + max(count // 2, 1), _LONGEST_ROUND)


def _preconditioned_descent(
    start: Array,
    preconditioner: Array,
    slope: Array,
    unit: float,
    blur: Blur,
    constraints: WorkingSet,
    count: int,
) -> Array:
    """Return the specimen after `count` iterations on the constraints in the working set.

    `slope` is the derivative of the variance-stabilising transform, per `unit` of intensity.
    """

    def change_for(force: Array) -> Array:
        return preconditioner * blur.adjoint(slope * force)

    def effect_of(change: Array) -> Array:
        return slope * blur(change) / unit

    gram_diagonal = constraints.gram_diagonal(
        lambda force: effect_of(change_for(force))
    )
    # An atom that no free pixel reaches would only magnify rounding errors.
    gram_diagonal[gram_diagonal <= gram_diagonal.dtype.type(LEAST_DIAGONAL)] = np.inf
    limits = _BOUND_SHARE * constraints.bounds
    intensity, extrapolated, remaining = start, start, constraints.coefficients
    for k in range(count):
        if k:
            remaining = constraints.coefficients - constraints.analyse(
                effect_of(extrapolated - start)
            )
        force = constraints.synthesise(
            soft_threshold(remaining, limits) / gram_diagonal
        )
        new = np.maximum(extrapolated + change_for(force), np.minimum(start, 0))
        # This is Nesterov's momentum.
        intensity, extrapolated = new, new + k / (k + 3) * (new - intensity)
    return intensity


def _stalled(history: list[Snapshot]) -> bool:
    done = history[-1].iteration
    earlier = [s.constraint_gap for s in history if s.iteration <= done / 2]
    best = min(snapshot.constraint_gap for snapshot in history)
    return done >= _STALL_ITERATIONS and best > _PROGRESS * min(earlier)
