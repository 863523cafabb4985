"""The strict and the refined estimator of the specimen, on one volume in memory."""

import math

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.deconvolution.fitting import Specimen, exactly_fitted
from napari_mind.estimation.deconvolution.observation import Observation
from napari_mind.estimation.deconvolution.specimen import best_specimen
from napari_mind.estimation.estimator import Solution, unconstrained
from napari_mind.settings.fields import Settings
from napari_mind.solvers.deblurring import Deblurring
from napari_mind.solvers.loop import iterate

# The strict solver starts from the exact fit only if that gets below this constraint gap. It is
# a judgement, which saves the time of a solve that cannot succeed.
_LARGEST_STARTING_GAP = 0.05
# With a blur, a small constraint gap or gradient means a larger error in the objective. So the
# solver's tolerance is divided by this. In `benchmarks/suites/solvers.py`, half raises the
# objective by 0.05%. Double lowers it by 0.03%, and takes 40% more iterations.
_TOLERANCE_DIVISOR = 8


def deconvolved(
    observation: Observation, settings: Settings, layout: Layout, monitor: Monitor
) -> tuple[Solution, Array]:
    """Return the specimen that the settings ask for, and its blurred image."""
    confidence, limit = observation.confidence, settings.max_iterations
    strength = settings.strength if settings.refine else 1
    picture = unconstrained(confidence, strength, layout, monitor)
    found, bound = (
        best_specimen(observation, picture, strength, limit, monitor),
        -math.inf,
    )
    if not settings.refine:
        if start := _feasible_start(observation, found, limit, monitor):
            weights = layout.weights(settings.spacing)
            found, bound = _strict(observation, start, settings, weights, monitor)
        else:
            found.history[-1] = found.history[-1]._replace(objective=math.nan)
    last = found.history[-1]
    solution = Solution(
        observation.result(found.intensity),
        last.meets(settings.tolerance),
        confidence.criterion.threshold,
        confidence.criterion.noise,
        last.objective,
        bound,
        last.constraint_gap,
        tuple(found.history),
        found.model_error,
    )
    return solution, found.image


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
    weights: tuple[float, ...],
    monitor: Monitor,
) -> tuple[Specimen, float]:
    """Return the least rough specimen, and a lower bound on its roughness."""
    confidence, parameters, blur = (
        observation.confidence,
        observation.parameters,
        observation.blur,
    )
    regularizer = settings.chosen_regularizer().with_weights(weights)
    law, expected = confidence.criterion.law, confidence.stabiliser.expected
    unit = math.sqrt(law.variance(start.image).mean()) or parameters.dark_noise
    base = expected(np.atleast_1d(observation.background))

    def image_of(blurred: Array) -> Array:
        return observation.background + unit * blurred.astype(np.float64)

    problem = confidence.problem(regularizer, confidence.stabilised - base)
    if start.model_error:
        problem = problem.with_room(start.model_error * observation.signal(start.image))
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
    bound = -math.inf if law.signal_dependent else solver.lower_bound() * scale
    image = image_of(blur(solver.image()))
    return Specimen(unit * solver.image(), image, history, start.model_error), bound
