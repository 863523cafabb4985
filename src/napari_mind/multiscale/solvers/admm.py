"""The alternating direction method of multipliers.

The coefficients K r are split off, and so is the gradient (or, for a regularizer
known by its prox, the image). The projection onto the constraints is then a clip, and
the update of the image is the linear system

    (rho * grad^T grad + K^T P K) change = -(grad^T (2 p' - p) + K^T (2 w' - w)),

solved by conjugate gradients with a DCT preconditioner. A Sobolev term is quadratic,
so it enters that system as it is.
"""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.multiscale.regularizers import GradientRegularizer, Sobolev, laplacian
from napari_mind.multiscale.solvers.base import Solver
from napari_mind.multiscale.solvers.linear import Map, solve_linear
from napari_mind.multiscale.solvers.working_set import soft_threshold

# The number of iterations between two scans of the dictionary. The value is empirical.
_BLOCK = 5
# The penalty rho grows by the first number in each iteration, up to the second. The values are
# empirical.
_PENALTY_GROWTH, _HIGHEST_PENALTY = 0.1, 20.0
# The fixed penalty on the atoms, for a Sobolev term. The value is empirical.
_SOBOLEV_ATOM_PENALTY = 5.0
# The damping is this share of rho, and falls as 1 / iteration after this many. The values are
# empirical.
_DAMPING, _DAMPED_ITERATIONS = 0.02, 20
# In the preconditioner, this multiple of the identity stands in for the atoms.
_ATOM_SHARE = 0.1
# Conjugate gradients stop at this relative residual, or after this many iterations.
_CG_ACCURACY, _CG_ITERATIONS = 0.1, 10


class ADMM(Solver):
    """ADMM, which needs fewer iterations than Chambolle-Pock, each at a higher cost."""

    _iterations = 0

    def advance(self, budget: int) -> int:
        count = min(_BLOCK, budget)
        self._iterations += count
        if isinstance(self.problem.regularizer, Sobolev):
            penalty, atom_penalty = 1.0, _SOBOLEV_ATOM_PENALTY
        else:
            # A growing penalty acts like Chambolle-Pock's shrinking step size.
            penalty = atom_penalty = min(
                self._iterations * _PENALTY_GROWTH, _HIGHEST_PENALTY
            )
        atom_penalties = atom_penalty / self.constraints.gram_diagonal()
        for _ in range(count):
            self._iterate(penalty, atom_penalties)
        return count

    def _iterate(self, penalty: float, atom_penalties: Array) -> None:
        constraints = self.constraints
        pull, curvature, spectrum = self._regularize(penalty)
        old = constraints.multipliers
        constraints.multipliers = soft_threshold(
            old + atom_penalties * constraints.coefficients,
            atom_penalties * constraints.bounds,
        )
        pull = pull + constraints.synthesise(2 * constraints.multipliers - old)
        # Damping keeps the system regular. It also keeps the image from moving far past
        # constraints that are not yet in the working set.
        damping = _DAMPING * penalty * min(1, _DAMPED_ITERATIONS / self._iterations)

        def apply(change: Array) -> Array:
            force = constraints.synthesise(atom_penalties * constraints.analyse(change))
            return curvature(change) + force + damping * change

        response = (1 / (spectrum + damping + _ATOM_SHARE * penalty)).astype(pull.dtype)
        self.residual -= solve_linear(
            apply,
            lambda x: laplacian.filtered(x, response),
            pull,
            _CG_ACCURACY,
            _CG_ITERATIONS,
        )
        constraints.coefficients = constraints.analyse(self.residual)
        if isinstance(self.problem.regularizer, Sobolev):
            self.dual = self.problem.regularizer.gradient(self.image())

    def _regularize(self, penalty: float) -> tuple[Array, Map, Array]:
        """Update the dual; return the pull, the Hessian and its spectrum."""
        regularizer, image, old = self.problem.regularizer, self.image(), self.dual
        if isinstance(regularizer, Sobolev):
            return (
                regularizer.gradient(image),
                regularizer.gradient,
                regularizer.spectrum(image),
            )
        if isinstance(regularizer, GradientRegularizer):
            self.dual = regularizer.dual_prox(
                old + penalty * regularizer.gradient(image), penalty
            )
            return (
                regularizer.adjoint(2 * self.dual - old),
                lambda x: penalty * regularizer.adjoint(regularizer.gradient(x)),
                penalty * laplacian.eigenvalues(image.shape, regularizer.weights),
            )
        self.dual_point = regularizer.prox(image + old / penalty, 1 / penalty)
        self.dual = (old + penalty * (image - self.dual_point)).astype(old.dtype)
        return 2 * self.dual - old, lambda x: penalty * x, np.full(1, penalty)
