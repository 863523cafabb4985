"""Solvers against CVXPY."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from oracle import cube_matrix, matrix_of, optimum, roughness
from scenes import noisy

import napari_mind as mind
from napari_mind.multiscale.dictionaries import DICTIONARIES
from napari_mind.multiscale.solvers import SOLVERS, newton

SIGMA, THRESHOLD = 2.0, 2.5


@cache
def reference(shape, dictionary, regularizer, spacing=None):
    image = SIGMA * noisy(shape) + 50
    if "cubes" in dictionary:
        matrix = cube_matrix(dictionary, shape)
    else:
        matrix = matrix_of(DICTIONARIES[dictionary].bind(shape))
    best, _ = optimum(
        image,
        matrix,
        SIGMA * THRESHOLD,
        lambda u: roughness(regularizer, u, shape, spacing, SIGMA),
    )
    return image, matrix, best


def assert_optimal(
    shape, dictionary, regularizer="tv", spacing=None, dtype=float, **more
):
    image, matrix, best = reference(shape, dictionary, regularizer, spacing)
    solution = mind.solve(
        image.astype(dtype),
        sigma=SIGMA,
        threshold=THRESHOLD,
        dictionary=dictionary,
        regularizer=regularizer,
        spacing=spacing,
        tolerance=1e-4,
        **more,
    )
    assert solution.converged
    assert solution.image.dtype == dtype
    assert solution.objective == pytest.approx(best, rel=0.005)
    assert 0.9 * best < solution.lower_bound <= best * (1 + 1e-6)
    u = solution.image.ravel()
    stated = roughness(regularizer, cp.Constant(u), shape, spacing, SIGMA).value
    assert solution.objective == pytest.approx(stated, rel=1e-4)
    gap = np.abs(matrix @ (u - image.ravel())).max() / (SIGMA * THRESHOLD) - 1
    assert solution.constraint_gap == pytest.approx(gap, abs=1e-4)


@pytest.mark.parametrize("dictionary", ["cubes", "dyadic-cubes", "small-cubes"])
@pytest.mark.parametrize("shape", [(61,), (17, 19), (6, 7, 9), (3, 4, 5, 6)])
def test_tv_with_cubes(shape, dictionary):
    assert_optimal(shape, dictionary)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("regularizer", ["tv", "h1", "h2", "huber-tv"])
@pytest.mark.parametrize("dictionary", ["cubes", "wavelets"])
def test_every_solver_with_every_regularizer(dictionary, regularizer, solver):
    assert_optimal((13, 15), dictionary, regularizer, solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("regularizer", ["tv", "h1"])
@pytest.mark.parametrize(
    ("shape", "dictionary"),
    [
        ((61,), "dyadic-cubes"),
        ((6, 7, 9), "cubes"),
        ((6, 7), "shearlets"),
        ((9, 8), "curvelets"),
    ],
)
def test_every_solver_on_other_shapes_and_frames(
    shape, dictionary, regularizer, solver
):
    assert_optimal(shape, dictionary, regularizer, solver=solver)


def test_newton_finishes_superlinearly():
    history = mind.solve(
        noisy((40, 40)),
        sigma=1,
        threshold=3.5,
        dictionary="dyadic-cubes",
        regularizer="h1",
        solver="ssn",
        tolerance=1e-10,
    ).history
    errors = [max(abs(record.constraint_gap), record.residual) for record in history]
    # The last four iterations add more digits than all those up to one percent.
    assert errors[-5] / errors[-1] > 1e3
    assert sum(error > 0.01 for error in errors) > 4


@pytest.mark.slow
def test_newton_recovers_from_a_start_that_is_too_stiff(monkeypatch):
    begin = newton.SemismoothNewton.__init__

    def too_stiff(self, *arguments):
        begin(self, *arguments)
        self.begin_stage(1e4)

    monkeypatch.setattr(newton.SemismoothNewton, "__init__", too_stiff)
    assert_optimal((9, 10), "cubes", solver="ssn", max_iterations=400)


def test_anisotropic_voxels():
    assert_optimal((6, 7, 9), "cubes", spacing=(0.9, 0.3, 0.3))


def test_float32():
    assert_optimal((17, 19), "cubes", dtype=np.float32)


@pytest.mark.parametrize("limit", [1, 7, 60])
def test_an_unfinished_run_says_so_and_its_bound_holds(limit):
    image, _, best = reference((17, 19), "cubes", "tv")
    with pytest.warns(mind.ConvergenceWarning, match="did not converge"):
        solution = mind.solve(
            image,
            sigma=SIGMA,
            threshold=THRESHOLD,
            tolerance=1e-6,
            max_iterations=limit,
        )
    assert not solution.converged
    assert solution.history[-1].iteration == limit
    assert solution.lower_bound <= best


def test_cancelling_stops_the_solver():
    seen = []
    monitor = mind.Monitor(lambda *report: seen.append(report), lambda: len(seen) > 1)
    with pytest.raises(mind.CancelledError):
        mind.solve(
            noisy((40, 40)), sigma=1, threshold=4, tolerance=1e-9, monitor=monitor
        )
    assert len(seen) < 5
