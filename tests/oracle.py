"""The MIND problem written from its definition, for CVXPY."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import sparse


def cube_matrix(name, shape):
    """One row per cube, by brute force."""
    if name == "dyadic-cubes":
        edges = [2**k for k in range(12) if 2 ** (k - 1) < max(shape)]
    else:
        edges = [1, 2, 4, 8, 16] if name == "cubes" else range(1, 31)
        edges = [edge for edge in edges if edge <= max(shape)]
    rows = []
    for edge in edges:
        dyadic = name == "dyadic-cubes"
        starts = [
            range(0, n, edge) if dyadic else range(max(n - edge, 0) + 1) for n in shape
        ]
        for corner in itertools.product(*starts):
            cube = np.zeros(shape)
            cube[tuple(slice(c, c + edge) for c in corner)] = 1
            rows.append(cube.ravel() / np.sqrt(cube.sum()))
    return np.array(rows)


def matrix_of(atoms):
    """The dense matrix of a bound dictionary."""
    pixels = np.eye(np.prod(atoms.shape)).reshape(-1, *atoms.shape)
    return np.array([coefficients(atoms, pixel) for pixel in pixels]).T


def coefficients(atoms, image):
    return np.concatenate([band.ravel() for band in atoms.analyse(image)])


def differences(shape, spacing=None):
    """One sparse forward-difference matrix per axis."""
    matrices = []
    for axis, n in enumerate(shape):
        difference = (sparse.eye(n, k=1) - sparse.eye(n)).tolil()
        difference[-1] = 0
        before = sparse.eye(int(np.prod(shape[:axis])))
        after = sparse.eye(int(np.prod(shape[axis + 1 :])))
        weight = min(spacing) / spacing[axis] if spacing else 1
        matrices.append(
            weight * sparse.kron(sparse.kron(before, difference), after).tocsr()
        )
    return matrices


def roughness(name, u, shape, spacing=None, sigma=1.0):
    """R(u) as a CVXPY expression."""
    matrices = differences(shape, spacing)
    gradient = cp.vstack([matrix @ u for matrix in matrices])
    if name == "h1":
        return cp.sum_squares(gradient) / 2
    if name == "h2":
        return cp.sum_squares(sum(matrix.T @ matrix for matrix in matrices) @ u) / 2
    if name == "huber-tv":
        knee = 0.1 * sigma
        return cp.sum(cp.huber(cp.norm(gradient, 2, axis=0), knee)) / (2 * knee)
    return cp.sum(cp.norm(gradient, 2, axis=0))


def optimum(image, matrix, bound, objective):
    """Minimise `objective(u)` over the confidence set; return the value and the image."""
    u = cp.Variable(image.size)
    residual = sparse.csr_matrix(matrix) @ (u - image.ravel())
    problem = cp.Problem(
        cp.Minimize(objective(u)), [residual <= bound, -residual <= bound]
    )
    problem.solve(solver=cp.CLARABEL)
    return problem.value, u.value.reshape(image.shape)
