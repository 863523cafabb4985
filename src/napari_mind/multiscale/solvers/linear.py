"""Preconditioned conjugate gradients on shaped arrays."""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use, which spares other solvers the time.

from napari_mind.core.arrays import Array

Map = Callable[[Array], Array]


def solve_linear(
    apply: Map, precondition: Map, target: Array, accuracy: float, limit: int
) -> Array:
    """Solve apply(x) = target from x = 0, to this relative residual or iteration limit."""

    def flat(function: Map) -> object:
        def product(vector: Array) -> Array:
            return function(vector.reshape(target.shape)).ravel()

        return scipy.sparse.linalg.LinearOperator(
            (target.size,) * 2, product, dtype=target.dtype
        )

    solution, _ = scipy.sparse.linalg.cg(
        flat(apply), target.ravel(), rtol=accuracy, maxiter=limit, M=flat(precondition)
    )
    return np.reshape(solution, target.shape)
