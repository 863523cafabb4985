"""The threshold: a quantile of the largest coefficient of pure noise, by Monte Carlo.

A volume too large for one draw is covered by overlapping tile-sized ones. By the
Gaussian correlation inequality, the chance that no tile exceeds q is at least the
product of the tiles' chances, so the combined threshold errs on the safe side.

Many tiles put each one's quantile far into its tail. Draws are then conditioned on one
atom exceeding a level, and weighted by 1 / (atoms that do), which is unbiased (Owen,
Maximov and Chertkov, Electron. J. Stat. 13, 2019).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from dask.task_spec import Task
from scipy.special import ndtr, ndtri

from napari_mind import cache, execution
from napari_mind.arrays import Array, Shape, inner, norm
from napari_mind.dictionaries import Dictionary
from napari_mind.monitor import Monitor
from napari_mind.noise.correlation import Correlation, band_levels, coloured

# Part of the cache key: raise it when the draws change.
_VERSION = 1
# The standard error aimed at, relative to the threshold: 0.5% is 2.5 times this.
_STANDARD_ERROR = 0.002
_DRAW_PIXELS = {1: 2**16, 2: 2**17, 3: 2**19, 4: 2**19}
_PILOT_DRAWS, _ROUND_DRAWS, _TASKS = 64, 256, 16
# Only an image of a dozen pixels would ask for more.
_MOST_DRAWS = 2**15
# Rarer exceedances than this are worth conditioning on.
_RARE = 0.25
_CORRELATION_STEP = 0.125


def calibrated(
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
    tile, copies = _cover(shape, dictionary.reach)
    copies *= volumes
    chance = -math.expm1(math.log1p(-alpha) / copies)
    simulation = _Simulation(tile, dictionary, _rounded(correlation, len(shape)))
    key = f"{_VERSION} {tile} {dictionary.identity(tile)} {simulation.correlation} {chance!r}"
    threshold = cache.cached(key, partial(_quantile, simulation, chance, monitor))
    if copies > 1 and (count := dictionary.count(shape)):
        # Overlaps count atoms twice. Sidak's bound is safe too, and may be lower.
        threshold = min(threshold, _level(-math.log1p(-alpha) / (count * volumes)))
    return threshold


def _rounded(correlation: Correlation, ndim: int) -> Correlation:
    """Round towards none, so that similar images share their draws.

    Less correlation means a slightly higher threshold, which is the safe side.
    """
    steps = [[int(c / _CORRELATION_STEP + 1e-9) for c in lags] for lags in correlation]
    rounded = [
        tuple(n * _CORRELATION_STEP for n in np.trim_zeros(s, "b")) for s in steps
    ]
    return tuple(rounded) or ((),) * ndim


def _cover(shape: Shape, reach: int) -> tuple[Shape, int]:
    """Return a tile shape, and how many copies of it hold every atom of the volume."""
    counts, tile = [1] * len(shape), list(shape)
    while math.prod(tile) > _DRAW_PIXELS[len(shape)] and max(tile) > 1.5 * reach:
        axis = int(np.argmax(tile))
        counts[axis] += 1 + counts[axis] // 16
        tile[axis] = -(-(shape[axis] - reach + 1) // counts[axis]) + reach - 1
    return tuple(tile), math.prod(counts)


def _tail(level: float) -> float:
    return float(2 * ndtr(-level))


def _level(rate: float) -> float:
    """Return the level that one coefficient exceeds with the chance 1 - exp(-rate)."""
    return float(-ndtri(-math.expm1(-rate) / 2))


@dataclass(frozen=True)
class _Simulation:
    shape: Shape
    dictionary: Dictionary
    correlation: Correlation

    def draw(self, seed: Shape, count: int, level: float, monitor: Monitor) -> Array:
        """Return rows of (largest coefficient, weight). Level 0 is plain sampling."""
        atoms = self.dictionary.bind(self.shape)
        levels = band_levels(atoms, self.correlation, 0)
        generator = np.random.Generator(np.random.SFC64(seed))
        draws = np.ones((count, 2))
        for draw in draws:
            noise = generator.standard_normal(self.shape, np.float32)
            if level:
                atom = atoms.atom(int(generator.integers(len(atoms))))
                atom = coloured(atom, self.correlation)
                atom /= norm(atom) or 1
                height = -ndtri((1 - generator.random()) * _tail(level) / 2)
                noise += np.float32(height - inner(atom, noise)) * atom
            largest, above = 0.0, 0
            bands = atoms.analyse(coloured(noise, self.correlation))
            for band, deviation in zip(bands, levels, strict=True):
                monitor.checkpoint()
                peak = float(max(band.max(), -band.min()) / deviation)
                largest = max(largest, peak)
                if 0 < level < peak:
                    above += int(
                        np.count_nonzero(np.abs(band) > np.float32(level * deviation))
                    )
            draw[0] = largest
            if level:
                draw[1] = len(atoms) * _tail(level) / max(above, 1)
        return draws

    def sample(self, round_: int, count: int, level: float, monitor: Monitor) -> Array:
        """Draw in a fixed number of seeded tasks, whatever the number of workers."""
        name = f"mind-draw-{execution.unique()}"
        keys = [(name, task) for task in range(_TASKS)]

        def build(shared: Monitor) -> execution.Graph:
            draw = partial(
                self.draw, count=count // _TASKS, level=level, monitor=shared
            )
            return {key: Task(key, draw, (round_, key[1])) for key in keys}

        results: dict[object, Array] = {}
        execution.run(build, keys, results.__setitem__, monitor)
        return np.concatenate([results[key] for key in keys])


def _quantile(simulation: _Simulation, chance: float, monitor: Monitor) -> float:
    """Draw until the level exceeded with this chance is known well enough."""
    monitor.progress("calibrating", 0, 0)
    rate, level = -math.log1p(-chance), 0.0
    if chance < _RARE:
        atoms = simulation.dictionary.bind(simulation.shape)
        level = _level(rate / len(atoms))
        seen = simulation.sample(0, _PILOT_DRAWS, level, monitor)[:, 1].mean()
        # Somewhat under the estimate: draws say nothing about lower levels.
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
    # The slope of the survival function is taken over a span wide enough to be steady.
    span = min(chance, 1 - chance, survival[-1] - chance) / 2
    high, low = np.interp([chance - 2 * span / 3, chance + span], survival, largest)
    slope = (high - low) / (5 * span / 3) if span > 0 else 1 / (chance * threshold)
    return threshold, float(spread * slope / threshold)
