"""The threshold: a quantile of the largest coefficient of pure noise, by Monte Carlo.

The atoms of a large volume are split by position into equal cells, and one draw
simulates one cell. By the Gaussian correlation inequality, the chance that no cell
exceeds q is at least the product of the cells' chances, so the combined threshold errs
on the safe side.

Many cells put each one's quantile far into its tail. Draws are then conditioned on one
atom exceeding a level, and weighted by 1 / (atoms that do), which is unbiased (Owen,
Maximov and Chertkov, Electron. J. Stat. 13, 2019).
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, ndtri

from napari_mind.core import cache
from napari_mind.core.arrays import Array, Region, Shape, inner, norm
from napari_mind.core.execution import for_each
from napari_mind.core.monitor import Monitor
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.dictionaries.base import Atoms, band_levels
from napari_mind.noise.correlation import Correlation, colour_noise

# Part of the cache key: raise it when the draws change.
_VERSION = 1
# The target for the threshold's relative standard error. An error of 0.5% is then 2.5
# standard errors.
_STANDARD_ERROR = 0.002
# A volume up to this size is drawn whole. A larger one has cells of at most these edges.
_WHOLE_PIXELS = 2**17
_CELL_EDGE = {1: 2**14, 2: 128, 3: 36, 4: 12}
# The draws in the first round and in each later one, and the tasks among which they are split.
# These only affect the speed, since the standard error decides when to stop.
_PILOT_DRAWS, _ROUND_DRAWS, _TASKS = 64, 256, 16
# The limit on the draws. Only an image of about a dozen pixels would need more.
_MOST_DRAWS = 2**15
# If a cell exceeds the threshold with less than this probability, importance sampling is used.
_RARE = 0.25
# The correlation is rounded down to a multiple of this, so that few thresholds are needed.
_CORRELATION_INCREMENT = 0.125


def calibrated_threshold(
    shape: Shape,
    dictionary: Dictionary,
    alpha: float,
    monitor: Monitor,
    correlation: Correlation = (),
    volumes: int = 1,
) -> float:
    """Return the 1 - alpha quantile of the largest coefficient of `volumes` volumes.

    Each coefficient is in units of its own standard deviation.
    """
    tile, cell, copies = _cover(shape, dictionary.reach)
    copies *= volumes
    chance = -math.expm1(math.log1p(-alpha) / copies)
    simulation = _Simulation(tile, cell, dictionary, _rounded(correlation, len(shape)))
    key = f"{_VERSION} {tile} {cell} {dictionary.identity(tile)} {chance!r}"
    threshold = cache.cached(
        f"{key} {simulation.correlation}",
        partial(_quantile, simulation, chance, monitor),
    )
    if tile != shape:
        # Splitting into cells must never lower the coverage, so two standard errors are added.
        threshold *= 1 + 2 * _STANDARD_ERROR
    if copies > 1 and (count := dictionary.count(shape)):
        # Sidak's bound is safe too, and is lower where the atoms are nearly independent.
        threshold = min(threshold, _level(-math.log1p(-alpha) / (count * volumes)))
    return threshold


def _rounded(correlation: Correlation, ndim: int) -> Correlation:
    """Round the correlation towards zero, so that similar images share a cached threshold.

    Less correlation gives a slightly higher threshold, which errs on the safe side.
    """
    increments = [
        [int(c / _CORRELATION_INCREMENT + 1e-9) for c in lags] for lags in correlation
    ]
    rounded = [
        tuple(n * _CORRELATION_INCREMENT for n in np.trim_zeros(s, "b"))
        for s in increments
    ]
    return tuple(rounded) or ((),) * ndim


def _cover(shape: Shape, reach: int) -> tuple[Shape, Shape, int]:
    """Return a draw's shape, that of the cell inside it, and the number of cells."""
    if math.prod(shape) <= _WHOLE_PIXELS:
        return shape, shape, 1
    edge = max(_CELL_EDGE[len(shape)], reach)
    counts = [-(-n // edge) if n > edge + reach else 1 for n in shape]
    cell = tuple(-(-n // count) for n, count in zip(shape, counts, strict=True))
    tile = tuple(min(c + reach - 1, n) for c, n in zip(cell, shape, strict=True))
    return tile, cell, math.prod(counts)


def _tail(level: float) -> float:
    return float(2 * ndtr(-level))


def _level(rate: float) -> float:
    """Return the level that one coefficient exceeds with the chance 1 - exp(-rate)."""
    return float(-ndtri(-math.expm1(-rate) / 2))


@dataclass(frozen=True)
class _Simulation:
    shape: Shape
    cell: Shape
    dictionary: Dictionary
    correlation: Correlation

    @cached_property
    def _setup(self) -> tuple[Atoms, Array, list[Region]]:
        """The atoms, each band's noise level, and its positions inside the cell."""
        atoms, parts = self.dictionary.bind(self.shape), []
        for band in atoms.band_shapes:
            part = []
            for positions, n, edge in zip(band, self.shape, self.cell, strict=False):
                stride = 1 if positions >= edge else round(n / positions)
                count = positions if edge == n else min(-(-edge // stride), positions)
                part.append(slice((positions - count) // 2, (positions + count) // 2))
            parts.append(tuple(part))
        return atoms, band_levels(atoms, self.correlation, 0), parts

    @cached_property
    def counted(self) -> Array:
        """The numbers of the atoms inside the cell."""
        atoms, _, parts = self._setup
        bands = zip(atoms.offsets, atoms.band_shapes, parts, strict=False)
        return np.concatenate(
            [
                first + np.arange(math.prod(band)).reshape(band)[part].ravel()
                for first, band, part in bands
            ]
        )

    def draw(self, seed: Shape, count: int, level: float, monitor: Monitor) -> Array:
        """Return rows of (largest coefficient, weight). Level 0 is plain sampling."""
        atoms, deviations, parts = self._setup
        generator = np.random.Generator(np.random.SFC64(seed))
        draws = np.ones((count, 2))
        for draw in draws:
            noise = generator.standard_normal(self.shape, np.float32)
            if level:
                atom = colour_noise(
                    atoms.atom(generator.choice(self.counted)), self.correlation
                )
                atom /= norm(atom) or 1
                height = -ndtri((1 - generator.random()) * _tail(level) / 2)
                noise += np.float32(height - inner(atom, noise)) * atom
            largest, above = 0.0, 0
            bands = atoms.analyse(colour_noise(noise, self.correlation))
            for band, deviation, part in zip(bands, deviations, parts, strict=True):
                monitor.checkpoint()
                sizes = np.abs(band[part])
                largest = max(largest, peak := float(sizes.max() / deviation))
                if 0 < level < peak:
                    above += int(
                        np.count_nonzero(sizes > np.float32(level * deviation))
                    )
            draw[0] = largest
            if level:
                draw[1] = len(self.counted) * _tail(level) / max(above, 1)
        return draws

    def sample(self, round_: int, count: int, level: float, monitor: Monitor) -> Array:
        """Draw in a fixed number of seeded tasks, whatever the number of workers."""
        tasks = [((round_, task), count // _TASKS, level) for task in range(_TASKS)]
        return np.concatenate(for_each(self.draw, tasks, monitor))


def _quantile(simulation: _Simulation, chance: float, monitor: Monitor) -> float:
    """Draw until the level exceeded with this chance is known well enough."""
    monitor.progress("calibrating", 0, 0)
    rate, level = -math.log1p(-chance), 0.0
    if chance < _RARE:
        level = _level(rate / len(simulation.counted))
        seen = simulation.sample(0, _PILOT_DRAWS, level, monitor)[:, 1].mean()
        # The level is set somewhat under the estimated threshold, because the draws give no
        # information below it.
        level = _level(min(1.4 * _tail(level) * chance / seen, 1))
    draws, wanted, round_ = np.empty((0, 2)), _ROUND_DRAWS, 0
    while len(draws) < wanted:
        round_ += 1
        count = min(max(wanted - len(draws), _PILOT_DRAWS), 8 * max(len(draws), 32))
        draws = np.concatenate(
            [draws, simulation.sample(round_, count, level, monitor)]
        )
        if draws[:, 1].mean() < chance:
            draws, level = draws[:0], _level(2 * _tail(level))
            continue
        threshold, error = _estimate(draws, chance)
        wanted = math.ceil(len(draws) * (error / _STANDARD_ERROR) ** 2)
        wanted = min(wanted, _MOST_DRAWS)
        monitor.progress("calibrating", len(draws), max(wanted, len(draws)))
    return threshold


def _estimate(draws: Array, chance: float) -> tuple[float, float]:
    """Return the weighted quantile and its relative standard error."""
    largest, weights = draws[np.argsort(-draws[:, 0])].T
    survival = (np.cumsum(weights) - weights / 2) / len(draws)
    threshold = float(np.interp(chance, survival, largest))
    spread = np.std(weights * (largest >= threshold)) / math.sqrt(len(draws))
    # The slope of the survival function is measured over a wide span, to limit its noise.
    span = min(chance, 1 - chance, survival[-1] - chance) / 2
    high, low = np.interp([chance - 2 * span / 3, chance + span], survival, largest)
    slope = (high - low) / (5 * span / 3) if span > 0 else 1 / (chance * threshold)
    return threshold, float(spread * slope / threshold)
