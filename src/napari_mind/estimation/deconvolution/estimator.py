"""The strict and the refined estimator of the specimen, on one volume in memory."""

import math

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.confidence import ConfidenceSet
from napari_mind.estimation.deconvolution.fitting import Specimen
from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.estimation.deconvolution.specimen import best_specimen
from napari_mind.estimation.estimator import Solution, unrestored
from napari_mind.optics.blur import Blur
from napari_mind.settings.fields import Settings
from napari_mind.solvers.deblurring import Deblurring
from napari_mind.solvers.loop import iterate

# If the best picture comes no nearer to fitting than this gap, the solver is not started.
_HOPELESS = 0.05
# Behind a blur, a small gap or force means more for the objective. The solver goes on until
# they are this many times smaller than the tolerance.
_CLOSER = 8


def deconvolved(
    confidence: ConfidenceSet,
    lens: Lens,
    settings: Settings,
    layout: Layout,
    monitor: Monitor,
) -> tuple[Solution, Array]:
    """Return the specimen that the settings ask for, and its blur."""
    blur = lens.blur(confidence.measured.shape, confidence.dtype)
    strength = settings.strength if settings.refine else 1
    picture = unrestored(confidence, strength, layout, monitor)
    found = best_specimen(
        confidence, lens, blur, picture, strength, settings.max_iterations, monitor
    )
    bound = -math.inf
    if not settings.refine:
        weights = layout.weights(settings.spacing)
        if min(snapshot.constraint_gap for snapshot in found.history) < _HOPELESS:
            found, bound = _strict(
                confidence, lens, blur, found, settings, weights, monitor
            )
        else:
            found.history[-1] = found.history[-1]._replace(objective=math.nan)
    last = found.history[-1]
    solution = Solution(
        confidence.finished(found.light[blur.inner] + np.float64(lens.zero)),
        last.meets(settings.tolerance),
        confidence.criterion.threshold,
        confidence.criterion.noise,
        last.objective,
        bound,
        last.constraint_gap,
        tuple(found.history),
    )
    return solution, found.image


def _strict(
    confidence: ConfidenceSet,
    lens: Lens,
    blur: Blur,
    start: Specimen,
    settings: Settings,
    weights: tuple[float, ...],
    monitor: Monitor,
) -> tuple[Specimen, float]:
    """Return the least rough specimen, and a lower bound on its roughness."""
    regularizer = settings.chosen_regularizer().with_weights(weights)
    law, expected = confidence.criterion.law, confidence.stabiliser.expected
    unit = math.sqrt(law.variance(start.image).mean()) or lens.dark_noise
    base = expected(np.array([lens.zero]))[0]

    def intensity(seen: Array) -> Array:
        return lens.zero + unit * seen.astype(np.float64)

    solver = Deblurring(
        confidence.problem(regularizer, confidence.stabilised - base),
        monitor,
        blur,
        start.light / unit,
        lambda seen: (expected(intensity(seen)) - base).astype(blur.dtype),
        lambda seen: (unit * confidence.slope(intensity(seen))).astype(blur.dtype),
    )
    history = iterate(
        solver, settings.tolerance / _CLOSER, settings.max_iterations, monitor
    )
    scale = unit**regularizer.degree
    history = [one._replace(objective=one.objective * scale) for one in history]
    bound = -math.inf if law.signal_dependent else solver.lower_bound() * scale
    image = intensity(blur(solver.image()))
    return Specimen(unit * solver.image(), image, history), bound
