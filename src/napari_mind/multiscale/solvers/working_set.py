"""The constraints that matter at the moment.

Of millions of atoms, a few thousand hold the solution in place. Solvers iterate on
those alone, and a scan of the whole dictionary brings in any other that is violated.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_mind.core.arrays import MAX_JOINT_AXES, Array, Shape, inner, norm
from napari_mind.core.compiled import compiled
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.solvers.problem import Problem

# An atom joins above the first share of its bound, and may leave below the second. Both are
# judgements.
_JOIN, _LEAVE = 0.98, 0.95
# The number of power iterations for the largest eigenvalue. So few underestimate it, so it is
# multiplied by a safety factor. Both are judgements.
_POWER_ITERATIONS, _SAFETY = 4, 1.2
#: A floor that keeps step sizes finite. It is far below the diagonal of an isolated atom, which
#: is one.
LEAST_DIAGONAL = 1e-3


class WorkingSet:
    """Selected atoms with their bounds, coefficients and Lagrange multipliers."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self._problem = problem
        self._monitor = monitor
        self.index = np.empty(0, np.int64)
        self.multipliers = np.empty(0, problem.data.dtype)
        self.coefficients = self.multipliers.copy()
        self._last_needed = np.empty(0, np.int32)
        self._updates = 0
        self._select()

    def _select(self) -> None:
        atoms, dtype = self._problem.atoms, self._problem.data.dtype
        self._selection = atoms.select(self.index, dtype)
        counts = np.diff(np.searchsorted(self.index, atoms.offsets))
        self.bounds = np.repeat(self._problem.bounds.astype(dtype), counts)
        for image in self._problem.widenings():
            self.bounds += np.abs(self.analyse(image))

    def analyse(self, residual: Array) -> Array:
        self._monitor.checkpoint()
        return self._selection.analyse(self._problem.weighted(residual))

    def synthesise(self, coefficients: Array) -> Array:
        return self._problem.weighted(self._selection.synthesise(coefficients))

    def scan(self, residual: Array) -> tuple[float, Array]:
        """Return the constraint gap over all atoms, and the atoms worth adding."""
        problem, atoms = self._problem, self._problem.atoms
        worst, found = 0.0, []
        for band, values in enumerate(problem.tested_coefficients(residual)):
            self._monitor.checkpoint()
            largest, peaks = _peaks(
                values, atoms.cell(band), _JOIN * problem.bounds[band]
            )
            worst = max(worst, largest / problem.bounds[band])
            found.append(peaks + atoms.offsets[band])
        return float(worst) - 1, np.concatenate(found)

    def update(self, residual: Array, candidates: Array) -> None:
        """Add the candidates, and drop atoms that have been slack for a while.

        The allowed time grows with the run, so that no atom keeps leaving and returning.
        """
        self._updates += 1
        needed = self.multipliers != 0
        needed |= np.abs(self.coefficients) > _LEAVE * self.bounds
        last_needed = np.where(needed, self._updates, self._last_needed)
        keep = last_needed >= self._updates - self._updates // 5
        kept, multipliers = self.index[keep], self.multipliers[keep]
        merged = np.sort(np.concatenate([kept, candidates]))
        self.index = merged[np.diff(merged, prepend=-1) > 0]
        self.multipliers = np.zeros(len(self.index), multipliers.dtype)
        self._last_needed = np.full(len(self.index), self._updates, np.int32)
        places = np.searchsorted(self.index, kept)
        self.multipliers[places] = multipliers
        self._last_needed[places] = last_needed[keep]
        self._select()
        self.coefficients = self.analyse(residual)

    def carried(self, index: Array, values: Array) -> Array:
        """Return values of an earlier working set for the present one, zero if new."""
        result = np.zeros(len(self.index), values.dtype)
        result[np.isin(self.index, index)] = values[np.isin(index, self.index)]
        return result

    def gram_diagonal(self, through: Callable[[Array], Array] = np.asarray) -> Array:
        """Return a diagonal that dominates the Gram matrix of the selected atoms.

        An atom that overlaps few others can have a large step size. For positive atoms the
        Gram matrix's row sums are a strict bound. For others, signed row sums give the
        pattern and power iterations the scale. `through` is a positive, symmetric map that
        lies between synthesis and analysis.
        """

        def gram(values: Array) -> Array:
            return self.analyse(through(self.synthesise(values)))

        if self._problem.atoms.positive:
            ones = np.ones_like(self.bounds)
            return np.maximum(gram(ones), LEAST_DIAGONAL)
        signs = np.sign(self.coefficients)
        rows = np.maximum(np.abs(gram(signs)), 1)
        root = np.sqrt(rows)
        vector = np.random.default_rng(0).standard_normal(len(rows)).astype(rows.dtype)
        largest = 1.0
        for _ in range(_POWER_ITERATIONS):
            vector /= norm(vector) or 1
            vector = gram(vector / root) / root
            largest = max(norm(vector), 1)
        return rows * (_SAFETY * largest)

    def slackness(self) -> float:
        """Return how far multipliers and constraints are from complementary."""
        paid = inner(np.abs(self.multipliers), self.bounds)
        return paid - inner(self.multipliers, self.coefficients)


def soft_threshold(values: Array, limits: Array) -> Array:
    return values - np.clip(values, -limits, limits)


def _peaks(values: Array, cell: Shape, level: float) -> tuple[float, Array]:
    """Return the largest magnitude, and each cell's largest position above `level`."""
    flat, padding = values.ravel(), (1,) * (MAX_JOINT_AXES - values.ndim)
    cells = math.prod(-(-n // c) for n, c in zip(values.shape, cell, strict=True))
    found = np.empty(cells, np.int64)
    slots = np.zeros(cells if cells < flat.size else 0, np.int32)
    count = _find_peaks(
        flat,
        padding + values.shape,
        padding + cell,
        flat.dtype.type(level),
        found,
        slots,
    )
    largest = (
        np.abs(flat[found[:count]]).max() if count else max(flat.max(), -flat.min())
    )
    return float(largest), found[:count].copy()


@compiled
def _find_peaks(
    flat: Array, shape: Shape, cell: Shape, level: float, found: Array, slots: Array
) -> int:
    """Fill `found`. `slots` holds, per cell, one more than its place in `found`."""
    n0, n1, n2, n3 = shape
    m1, m2, m3 = -(-n1 // cell[1]), -(-n2 // cell[2]), -(-n3 // cell[3])
    count = 0
    for row in range(n0 * n1 * n2):
        line = flat[row * n3 : (row + 1) * n3]
        above = False
        for x in range(n3):
            above |= abs(line[x]) > level
        if not above:
            continue
        i0, i1, i2 = row // (n1 * n2), row // n2 % n1, row % n2
        first = ((i0 // cell[0] * m1 + i1 // cell[1]) * m2 + i2 // cell[2]) * m3
        for x in range(n3):
            size = abs(line[x])
            if size <= level:
                continue
            if len(slots):
                slot = first + np.uint32(x) // np.uint32(cell[3])
                if slots[slot]:
                    if size > abs(flat[found[slots[slot] - 1]]):
                        found[slots[slot] - 1] = row * n3 + x
                    continue
                slots[slot] = count + 1
            found[count] = row * n3 + x
            count += 1
    return count
