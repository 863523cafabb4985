"""Preconditioned conjugate gradients on shaped arrays."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from napari_mind.arrays import Array

Map = Callable[[Array], Array]


def solve_linear(
    apply: Map, precondition: Map, target: Array, accuracy: float, limit: int
) -> Array:
    """Solve apply(x) = target from x = 0, to this relative residual or step limit."""

    def flat(function: Map) -> LinearOperator:
        def product(vector: Array) -> Array:
            return function(vector.reshape(target.shape)).ravel()

        return LinearOperator((target.size,) * 2, product, dtype=target.dtype)

    solution, _ = cg(
        flat(apply), target.ravel(), rtol=accuracy, maxiter=limit, M=flat(precondition)
    )
    return np.reshape(solution, target.shape)
