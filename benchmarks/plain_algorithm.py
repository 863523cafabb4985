"""Two peers for TV-MIND with dyadic cubes on a square image: plain NumPy, and CVXPY."""

import numpy as np
from scipy import sparse
from skimage.restoration import denoise_tv_chambolle


def total_variation(image):
    down = np.diff(image, axis=0, append=image[-1:])
    return np.hypot(down, np.diff(image, axis=1, append=image[:, -1:])).sum()


def dyadic_matrix(n):
    levels = []
    for edge in 2 ** np.arange(n.bit_length()):
        line = sparse.kron(sparse.eye(n // edge), np.ones((1, edge)))
        levels.append(sparse.kron(line, line) / edge)
    return sparse.vstack(levels).tocsr()


def algorithm_1(noisy, bound, objective):
    """The paper's Algorithm 1 with its step sizes, and Chambolle's loop for the prox.

    It stops at a gap of 1%, once its objective is within 1% of the given one.
    """
    matrix = dyadic_matrix(len(noisy))
    size = np.sqrt(len(noisy).bit_length())
    dual_step, step = len(noisy) / size, 1 / (len(noisy) * size)
    image = ahead = noisy.astype(float)
    multipliers = np.zeros(matrix.shape[0])
    for _ in range(20_000):
        multipliers += dual_step * (matrix @ (ahead - noisy).ravel())
        multipliers -= np.clip(multipliers, -dual_step * bound, dual_step * bound)
        pushed = image - step * (matrix.T @ multipliers).reshape(noisy.shape)
        new = denoise_tv_chambolle(pushed, weight=step)
        ahead, image = 2 * new - image, new
        gap = np.abs(matrix @ (image - noisy).ravel()).max() / bound - 1
        if gap <= 0.01 and total_variation(image) <= 1.01 * objective:
            return image
    raise RuntimeError("Algorithm 1 did not reach the accuracy.")


def with_cvxpy(noisy, bound):
    import cvxpy as cp

    n, image = len(noisy), cp.Variable(noisy.size)
    difference = sparse.diags([[-1.0] * (n - 1) + [0], [1.0] * (n - 1)], [0, 1])
    differences = [
        sparse.kron(difference, sparse.eye(n)),
        sparse.kron(sparse.eye(n), difference),
    ]
    objective = cp.sum(cp.norm(cp.vstack([d @ image for d in differences]), 2, axis=0))
    residual = dyadic_matrix(n) @ (image - noisy.ravel())
    problem = cp.Problem(
        cp.Minimize(objective), [residual <= bound, -residual <= bound]
    )
    problem.solve(solver=cp.CLARABEL, tol_gap_rel=1e-2, tol_feas=1e-4)
    return image.value.reshape(noisy.shape)
