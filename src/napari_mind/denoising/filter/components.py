"""The principal components of a small matrix.

LAPACK's solver starts threads of its own, even for 81 x 81 numbers. They compete with Dask's
threads, which makes it several times slower on a busy machine.
"""

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.compiled import compiled
from napari_mind.denoising.simd.lanes import LANES, load, store, vectorised

# An off-diagonal entry under this share of the largest one is zero to float32's precision.
_NEGLIGIBLE = 1e-7
# The QL iteration takes two or three sweeps for each eigenvalue. This limit only stops it
# from running for ever on a NaN.
_MOST_SWEEPS = 50


def components_over(matrix: Array, least: float) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues above `least`, and their eigenvectors as rows."""
    mirrors = matrix.astype(np.float64)
    values, beside = np.zeros((2, len(matrix)))
    _tridiagonalise(mirrors, values, beside)
    # The rows are padded to whole SIMD vectors, since a masked store delays the next load.
    vectors = np.eye(len(matrix), -(-len(matrix) // LANES) * LANES, dtype=np.float32)
    _diagonalise(values, beside, _NEGLIGIBLE * float(np.abs(matrix).max()), vectors)
    chosen = vectors[values > least, : len(matrix)]
    _reflect(mirrors, chosen)
    return values[values > least], chosen


@compiled
def _tridiagonalise(matrix: Array, diagonal: Array, beside: Array) -> None:
    """Apply Householder's reflections. Each row keeps its own, left of the diagonal."""
    other = np.empty(len(matrix))
    for n in range(len(matrix) - 1, 0, -1):
        mirror, square = matrix[n], 0.0
        for x in range(n):
            square += mirror[x] * mirror[x]
        length = np.copysign(np.sqrt(square), mirror[n - 1])
        diagonal[n], beside[n - 1] = mirror[n], -length
        # With a length of root two, the reflection is one minus its outer product.
        scale = 1 / np.sqrt(square + length * mirror[n - 1]) if square else 0.0
        mirror[n - 1] += length
        for x in range(n):
            mirror[x] *= scale
        overlap = 0.0
        for y in range(n):
            total = 0.0
            for x in range(n):
                total += matrix[y, x] * mirror[x]
            other[y] = total
            overlap += total * mirror[y] / 2
        for x in range(n):
            other[x] -= overlap * mirror[x]
        for y in range(n):
            a, b = mirror[y], other[y]
            for x in range(n):
                matrix[y, x] -= a * other[x] + b * mirror[x]
    diagonal[0] = matrix[0, 0]


@vectorised
def _diagonalise(values: Array, beside: Array, zero: float, vectors: Array) -> None:
    """Run the implicit QL iteration with Wilkinson's shift, and rotate the vectors along."""
    for first in range(len(values)):
        for _ in range(_MOST_SWEEPS):
            last = first
            while last < len(values) - 1 and abs(beside[last]) > zero:
                last += 1
            if last == first:
                break
            half = (values[first + 1] - values[first]) / 2
            reach = np.copysign(np.sqrt(half**2 + beside[first] ** 2), half)
            lead = values[last] - values[first] + beside[first] ** 2 / (half + reach)
            sine, cosine, moved = 1.0, 1.0, 0.0
            for n in range(last - 1, first - 1, -1):
                bulge, rest = sine * beside[n], cosine * beside[n]
                beside[n + 1] = length = np.sqrt(bulge**2 + lead**2)
                sine, cosine = (bulge / length, lead / length) if length else (0.0, 1.0)
                lower = values[n + 1] - moved
                turn = (values[n] - lower) * sine + 2 * cosine * rest
                moved, lead = sine * turn, cosine * turn - rest
                values[n + 1] = lower + moved
                s, c = np.float32(sine), np.float32(cosine)
                for x in range(0, len(values), LANES):
                    a = load(vectors, (n, x), LANES)
                    b = load(vectors, (n + 1, x), LANES)
                    store(vectors, (n, x), LANES, c * a - s * b)
                    store(vectors, (n + 1, x), LANES, s * a + c * b)
            values[first] -= moved
            beside[first], beside[last] = lead, 0.0


@compiled
def _reflect(mirrors: Array, vectors: Array) -> None:
    """Turn eigenvectors of the tridiagonal matrix into those of the original matrix."""
    for row in range(len(vectors)):
        for n in range(1, len(mirrors)):
            total = 0.0
            for x in range(n):
                total += mirrors[n, x] * vectors[row, x]
            for x in range(n):
                vectors[row, x] -= total * mirrors[n, x]
