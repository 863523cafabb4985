"""The loop that runs every solver: it stops it, records it, and reports its progress."""

import time

import numpy as np

from napari_mind.core.arrays import Array, inner, norm
from napari_mind.core.convergence import Snapshot
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.regularizers import GradientRegularizer
from napari_mind.multiscale.solvers.base import Solver
from napari_mind.multiscale.solvers.problem import Problem
from napari_mind.multiscale.solvers.working_set import WorkingSet

# The share of (last movement per iteration) * (iterations so far) that is taken as the distance
# still to go. On test images the true excess is then near the estimate. The value is empirical.
_DISTANCE_SHARE = 0.25
# The least distance still to go, per unit of force. Without it, a solver that has stalled would
# look converged. It is a safeguard.
_LEAST_YIELD = 0.2


def iterate(
    solver: Solver, tolerance: float, max_iterations: int, monitor: Monitor
) -> list[Snapshot]:
    """Run the solver until it meets the tolerance or the limit, and return its history."""
    history: list[Snapshot] = []
    constraints, iteration, started = solver.constraints, 0, time.perf_counter()
    _, candidates = constraints.scan(solver.residual)
    while iteration < max_iterations:
        constraints.update(solver.residual, candidates)
        before = solver.position().copy()
        count = solver.advance(max_iterations - iteration)
        iteration += count
        before -= solver.position()
        distance = _DISTANCE_SHARE * norm(before) * iteration / count
        gap, candidates = constraints.scan(solver.residual)
        objective, excess = _optimality(solver, distance)
        seconds = time.perf_counter() - started
        history.append(Snapshot(iteration, seconds, objective, gap, excess))
        monitor.progress("solving", iteration, 0)
        if history[-1].meets(tolerance):
            break
    return history


def _optimality(solver: Solver, distance: float) -> tuple[float, float]:
    """Return the objective and its estimated relative excess."""
    regularizer, constraints = solver.problem.regularizer, solver.constraints
    image, pull = solver.image(), solver.pull()
    slack = abs(constraints.slackness())
    if isinstance(regularizer, GradientRegularizer):
        field = regularizer.gradient(image)
        objective = regularizer.penalty(field)
        slack += abs(
            objective + regularizer.conjugate(solver.dual) - inner(solver.dual, field)
        )
    else:
        objective = regularizer.value(image)
        if (point := solver.dual_point) is not None:
            slack += abs(
                objective - regularizer.value(point) - inner(pull, image - point)
            )
    force = solver.force(constraints.multipliers)
    force += pull
    force = solver.unbalanced(force)
    excess = slack + norm(force) * max(distance, _LEAST_YIELD * norm(force))
    return objective, excess / max(objective, solver.least_objective * image.size)


def lower_bound(solver: Solver) -> float:
    """Return a number that the optimal objective is not below, by weak duality."""
    force, linear = balanced(solver.problem, solver.constraints)
    return solver.problem.regularizer.dual_value(-force, linear, solver.dual)


def balanced(
    problem: Problem, constraints: WorkingSet, total: float = 0.0
) -> tuple[Array, float]:
    """Return the constraints' force in float64, made to sum to `total`, and its dual value.

    A regularizer that ignores constants has a finite conjugate only where all forces sum
    to zero.
    """
    exact = problem.atoms.select(constraints.index, np.dtype(np.float64))
    multipliers = constraints.multipliers.astype(np.float64)
    means = exact.analyse(problem.weighted(np.ones(problem.data.shape)))
    weights = means * (np.abs(multipliers) + 1e-12)
    if inner(weights, means) > 0:
        excess = inner(multipliers, means) - total
        multipliers -= weights * (excess / inner(weights, means))
    force = problem.weighted(exact.synthesise(multipliers))
    paid = inner(np.abs(multipliers), constraints.bounds.astype(np.float64))
    return force, -inner(force, problem.data.astype(np.float64)) - paid
