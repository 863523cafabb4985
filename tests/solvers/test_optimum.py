"""Solvers against CVXPY."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from oracle import cube_matrix, optimum, roughness
from scenes import noisy

import napari_mind as mind

SIGMA, THRESHOLD = 2.0, 2.5


@cache
def reference(shape, dictionary, regularizer, spacing=None):
    image, matrix = SIGMA * noisy(shape) + 50, cube_matrix(dictionary, shape)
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
