"""The Muon optimiser (Jordan et al., 2024), in float32.

Its update is the momentum, with all singular values set to about one. On movies, that gives
0.05 dB more than Adam in the same number of iterations. PyTorch's version does not accept
convolutions, and it computes in bfloat16, which most CPUs lack.
"""

from collections.abc import Sequence

import torch

# The published momentum, and the published Newton-Schulz iteration.
_MOMENTUM, _ITERATIONS, _COEFFICIENTS = 0.95, 5, (3.4445, -4.775, 2.0315)


class Muon:
    def __init__(self, filters: Sequence[torch.Tensor]) -> None:
        self._filters = filters
        self._momenta = [torch.zeros_like(one) for one in filters]

    def update(self, rate: float) -> None:
        """Move each tensor against its gradient, and clear the gradient."""
        for filters, momentum in zip(self._filters, self._momenta, strict=True):
            assert filters.grad is not None
            momentum.mul_(_MOMENTUM).add_(filters.grad)
            matrix = filters.grad.add(momentum, alpha=_MOMENTUM).flatten(1)
            length = rate * max(len(matrix) / matrix.shape[1], 1) ** 0.5
            filters.data.sub_(_orthogonal(matrix).reshape(filters.shape), alpha=length)
            filters.grad = None


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    a, b, c = _COEFFICIENTS
    matrix = matrix / (matrix.norm() + 1e-20)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = matrix.addmm(gram.addmm(gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
