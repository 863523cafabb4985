import cvxpy as cp
import numpy as np
import pytest
from oracle import cube_matrix, roughness
from scenes import gaussian_psf, scene, through
from scipy import signal, sparse

import napari_mind as mind

LOPSIDED = np.array([1, 3, 8, 10, 7, 5, 2]) / 36
CASES = {
    "line": ((96,), gaussian_psf(2), "tv"),
    "lopsided line": ((64,), LOPSIDED, "tv"),
    "smooth line": ((64,), gaussian_psf(1.5), "h1"),
    "plane": ((20, 24), gaussian_psf(1.2, 1.5), "tv"),
    "rounded plane": ((16, 16), gaussian_psf(1, 1), "huber-tv"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_objective_is_that_of_cvxpy(name, rng):
    shape, psf, regularizer = CASES[name]
    extended = tuple(n + m - 1 for n, m in zip(shape, psf.shape, strict=True))
    # The background is dark, and the points are bright, so that u >= 0 binds.
    truth = np.maximum(scene(extended, 20), 0) + 80 * (rng.random(extended) < 0.02)
    image = rng.normal(through(psf, truth)[0])
    found = mind.solve(
        image,
        sigma=1,
        psf=psf,
        threshold=4,
        regularizer=regularizer,
    )
    pixels = np.eye(truth.size).reshape(-1, *extended)
    blur = np.array(
        [signal.convolve(p, psf, "valid", "direct").ravel() for p in pixels]
    )
    u, blurred = cp.Variable(truth.size, nonneg=True), cp.Variable(image.size)
    tested = sparse.csr_matrix(cube_matrix("cubes", shape)) @ (blurred - image.ravel())
    best = cp.Problem(
        cp.Minimize(roughness(regularizer, u, extended)),
        [blurred == sparse.csr_matrix(blur.T) @ u, tested <= 4, -tested <= 4],
    ).solve(solver=cp.CLARABEL)
    assert found.converged
    assert found.image.min() >= 0
    assert found.objective == pytest.approx(best, rel=0.005)
    assert found.lower_bound <= best * (1 + 1e-6)
