"""The strict and the default estimator, on one volume in memory."""

from dataclasses import dataclass

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.estimation.constraint.enforcing import Constraint
from napari_mind.estimation.denoiser.volume import NoisyVolume
from napari_mind.estimation.stages import denoise_volume
from napari_mind.learned.model import Network
from napari_mind.noise.model import NoiseModel
from napari_mind.settings.fields import Settings
from napari_mind.solvers import Solver
from napari_mind.solvers.loop import Snapshot, iterate, lower_bound


@dataclass(frozen=True)
class Solution:
    """The strict MIND estimate, and how well it solves its problem.

    Attributes
    ----------
    image
        The estimate, in the input's units.
    converged
        Whether the solver met its tolerance.
    threshold
        The threshold q, in units of sigma.
    noise
        The noise model, given or estimated.
    objective
        The roughness R(image). If the noise depends on the signal, this and
        `lower_bound` refer to the image on the stabilised scale. With a PSF, they refer to
        the specimen with its margin, in the input's units.
    lower_bound
        A number that the least feasible roughness is not below.
    constraint_gap
        The residual's largest coefficient over the threshold, minus one.
    history
        One snapshot for each time that the solver was examined.
    model_error
        With a PSF, the room that the test needed for its error, as a share of the signal.
    """

    image: Array
    converged: bool
    threshold: float
    noise: NoiseModel
    objective: float
    lower_bound: float
    constraint_gap: float
    history: tuple[Snapshot, ...]
    model_error: float = 0.0


def strict(
    confidence: ConfidenceSet,
    settings: Settings,
    axis_weights: tuple[float, ...],
    monitor: Monitor,
) -> tuple[Array, list[Snapshot], Solver]:
    """Return the smoothest image in the set, the solver's history and its last state."""
    regularizer = settings.chosen_regularizer().with_weights(axis_weights)
    data = confidence.stabilised
    solver = settings.chosen_solver()(
        confidence.problem(regularizer, data - data.mean()), monitor
    )
    history = iterate(solver, settings.tolerance, settings.max_iterations, monitor)
    unit = confidence.stabiliser.unit**regularizer.degree
    history = [
        snapshot._replace(objective=snapshot.objective * unit) for snapshot in history
    ]
    return confidence.stabiliser.inverse(data + solver.residual), history, solver


def solution(
    confidence: ConfidenceSet,
    settings: Settings,
    axis_weights: tuple[float, ...],
    monitor: Monitor,
) -> Solution:
    """Return the strict estimate with its certificate."""
    image, history, solver = strict(confidence, settings, axis_weights, monitor)
    unit = confidence.stabiliser.unit**solver.problem.regularizer.degree
    return Solution(
        confidence.finished(image),
        history[-1].meets(settings.tolerance),
        confidence.criterion.threshold,
        confidence.criterion.noise,
        history[-1].objective,
        lower_bound(solver) * unit,
        history[-1].constraint_gap,
        tuple(history),
    )


def estimate(
    confidence: ConfidenceSet,
    settings: Settings,
    layout: Layout,
    monitor: Monitor,
    network: Network | None = None,
) -> tuple[Array, list[Snapshot]]:
    """Return the picture that the settings ask for, and the last solver's history."""
    if not settings.refine:
        return strict(confidence, settings, layout.weights(settings.spacing), monitor)[
            :2
        ]
    constraint = Constraint(confidence, settings.tolerance, settings.max_iterations)
    volume = NoisyVolume.of(confidence, layout)
    denoised = denoise_volume(volume, monitor, settings.strength, network, constraint)
    return denoised.picture, constraint.history


def unconstrained(
    confidence: ConfidenceSet, strength: float, layout: Layout, monitor: Monitor
) -> Array:
    """Return the denoiser's picture without the constraint. A strength under 1 counts as 1."""
    volume = NoisyVolume.of(confidence, layout)
    return denoise_volume(volume, monitor, max(strength, 1)).picture
