"""Products of a small matrix and many columns, without BLAS and its threads."""

from napari_mind.core.arrays import Array
from napari_mind.denoising.simd.lanes import (
    LANES,
    larger,
    load,
    spread,
    store,
    subroutine,
)

#: Columns in a batch. A few dozen rows of them fit the first-level cache.
BATCH = 8 * LANES


@subroutine
def fill(batch: Array, source: Array, start: int) -> None:
    """Copy the columns of `source` from `start` on."""
    for row in range(len(source)):
        for x in range(0, BATCH, LANES):
            values = load(source, (row, start + x), source.shape[1] - start - x)
            store(batch, (row, x), LANES, values)


@subroutine
def multiply(matrix: Array, batch: Array, out: Array, least: float) -> None:
    """Write a matrix times a batch, raised to `least`.

    Four rows of two vectors at a time are eight sums, which keep the multipliers busy.
    """
    last = len(matrix) - 1
    for a in range(0, len(matrix), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for x in range(0, BATCH, 2 * LANES):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread(0)
            for k in range(matrix.shape[1]):
                left, right = (
                    load(batch, (k, x), LANES),
                    load(batch, (k, x + LANES), LANES),
                )
                a0, a1 = a0 + matrix[a, k] * left, a1 + matrix[a, k] * right
                b0, b1 = b0 + matrix[b, k] * left, b1 + matrix[b, k] * right
                c0, c1 = c0 + matrix[c, k] * left, c1 + matrix[c, k] * right
                d0, d1 = d0 + matrix[d, k] * left, d1 + matrix[d, k] * right
            store(out, (a, x), LANES, larger(a0, least))
            store(out, (b, x), LANES, larger(b0, least))
            store(out, (c, x), LANES, larger(c0, least))
            store(out, (d, x), LANES, larger(d0, least))
            store(out, (a, x + LANES), LANES, larger(a1, least))
            store(out, (b, x + LANES), LANES, larger(b1, least))
            store(out, (c, x + LANES), LANES, larger(c1, least))
            store(out, (d, x + LANES), LANES, larger(d1, least))
