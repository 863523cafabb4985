"""The inputs of the shrinkage network: the local energies around each coefficient.

An *energy* is the logarithm of a local mean of squared coefficients, divided by the noise's
variance. An octave's energies have the axes (tilt, map, row, column). The maps are OWN, NEAR
and MIDDLE for each direction, then NEAR, MIDDLE and WIDE for the mean over directions.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Shape
from napari_mind.core.compiled import compiled
from napari_mind.denoising.filter.smoothing import nearest, smooth
from napari_mind.denoising.simd.lanes import (
    LANES,
    load,
    logarithm,
    store,
    subroutine,
    vectorised,
)

# This share of the noise's variance is added before the logarithm, so that no input is extreme.
# It defines the inputs with which the networks were trained.
_LEAST_ENERGY = 0.05
# The number of coefficients in a chunk of inputs, which then fits the second-level cache. It
# is not a power of two, or the rows would compete for the same cache lines.
_CHUNK = 2**13 + LANES
# The mean of each map for simulated white noise, by direction and over all directions.
_NOISE, _MEAN_NOISE = (-0.4, -0.13, -0.01), (0.01, 0.04, 0.04)
# An octave has structure if MIDDLE in one direction, or NEAR over all, ever exceeds these
# multiples of the noise's variance. The values are empirical.
_RIDGE, _SPOT = 6.0, 4.0
# A coefficient shows no sign of structure under these energies: its own MIDDLE, the
# COARSER and the DEEPER one, and NEAR over all directions. Its shrinkage factor would be about
# zero. This only saves time.
_SIGNS = np.log((1.8, 2.4, 4.0, 1.6), dtype=np.float32)

# A coefficient's energy, and its means over about 1, 2 and 6 samples to each side.
OWN, NEAR, MIDDLE, WIDE = range(4)
# Where an input comes from: an octave; or the same octave at the next coarser level along
# Z or T, or at the place before or after.
SAME, COARSER, FINER, DEEPER, BEFORE, AFTER = range(6)

#: The flat positions of some coefficients, and a column of inputs for each.
Chunks = Iterator[tuple[Array, Array]]


class Input(NamedTuple):
    source: int
    reach: int
    #: Directions to turn by. None is the mean over all directions.
    turn: int | None = 0
    #: Whether to take the band that tilts the other way along Z or T.
    opposite: bool = False


PLANE_INPUTS = (
    *(Input(SAME, reach) for reach in (OWN, NEAR, MIDDLE)),
    *(Input(SAME, NEAR, turn) for turn in (1, -1)),
    *(Input(octave, reach) for octave in (COARSER, FINER) for reach in (NEAR, MIDDLE)),
    Input(SAME, MIDDLE, None),
    *(Input(o, reach, None) for o in (SAME, COARSER, FINER) for reach in (NEAR, WIDE)),
)
STACK_INPUTS = (
    *PLANE_INPUTS,
    *(Input(source, NEAR) for source in (AFTER, BEFORE)),
    Input(SAME, NEAR, opposite=True),
    *(Input(DEEPER, reach) for reach in (NEAR, MIDDLE)),
    *(Input(DEEPER, reach, None) for reach in (NEAR, WIDE)),
)


def energies(values: Array, shares: Array, local: Array) -> Array:
    """Return an octave's energies. Its noise variance is `shares` times `local`.

    `shares` has a factor for each direction, and `local` one for each position.
    """
    tilts, count, *shape = values.shape
    maps = np.empty((tilts, 3 * count + 3, *shape), np.float32)
    precision = np.divide(1, local, out=np.empty(shape, np.float32))
    _energies(values.reshape(tilts, count, -1), 1 / shares, precision.ravel(), maps)
    return maps


@cache
def of_noise(directions: int) -> Array:
    """Return the energies that stand for an octave that was dropped."""
    maps = np.append(np.repeat(_NOISE, directions), _MEAN_NOISE)
    return maps.reshape(1, -1, 1, 1).astype(np.float32)


def has_structure(maps: Array) -> bool:
    """Tell whether an octave holds more than noise anywhere."""
    count = maps.shape[1] // 3 - 1
    return bool(
        maps[:, 3 * count].max() > math.log(_SPOT)
        or maps[:, 2 * count : 3 * count].max() > math.log(_RIDGE)
    )


def inputs(
    sources: tuple[Array, ...],
    wanted: tuple[Input, ...],
    flags: Sequence[float],
    screened: bool,
) -> Chunks:
    """Yield the inputs of an octave's coefficients. Each chunk overwrites the last.

    `sources` has the energies from SAME to AFTER. The `flags`, which are alike for all
    coefficients, follow the energies. If `screened`, those without any sign of structure
    are left out.
    """
    shapes = tuple(source.shape[2:] for source in sources)
    flat = tuple(source.reshape(*source.shape[:2], -1) for source in sources)
    tilts, maps, size = flat[SAME].shape
    tables, places = _tables(wanted, maps // 3 - 1), _places(shapes)
    total = tilts * (maps // 3 - 1) * size
    at = np.empty(total, np.int64) if screened else np.arange(total, dtype=np.int64)
    if screened:
        at = at[: _screen(flat, places, at)]
    chunk = np.empty((0, 0), np.float32)
    for start in range(0, len(at), _CHUNK):
        some = at[start : start + _CHUNK]
        if len(some) != chunk.shape[1]:
            chunk = np.empty((len(wanted) + len(flags), len(some)), np.float32)
            chunk[len(wanted) :] = np.array(flags)[:, None]
        _collect(flat, *tables, places, some, chunk)
        yield some, chunk


@cache
def _tables(wanted: tuple[Input, ...], count: int) -> tuple[Array, Array, Array]:
    """Return each input's source, change of tilt, and map for each direction."""
    numbers = [
        np.full(count, 3 * count + one.reach - NEAR)
        if one.turn is None
        else one.reach * count + (np.arange(count) + one.turn) % count
        for one in wanted
    ]
    sources, flips = np.transpose([(one.source, one.opposite) for one in wanted]).copy()
    return sources, flips, np.array(numbers)


@lru_cache(maxsize=64)
def _places(shapes: tuple[Shape, ...]) -> tuple[Array, ...]:
    """Return the flat place in each source that each one in the first corresponds to."""
    return tuple(_flat_places(shape, shapes[SAME]) for shape in shapes)


@lru_cache(maxsize=64)
def _flat_places(shape: Shape, wanted: Shape) -> Array:
    rows, columns = map(nearest, shape, wanted)
    return np.add.outer(rows * shape[1], columns).astype(np.uint32).ravel()


@subroutine
def _add_share(flat: Array, source: int, share: float, target: int) -> None:
    for x in range(0, flat.shape[1], LANES):
        count = flat.shape[1] - x
        total = load(flat, (target, x), count) + share * load(flat, (source, x), count)
        store(flat, (target, x), count, total)


@subroutine
def _take_logarithm(flat: Array, row: int) -> None:
    for x in range(0, flat.shape[1], LANES):
        count = flat.shape[1] - x
        store(
            flat,
            (row, x),
            count,
            logarithm(load(flat, (row, x), count) + _LEAST_ENERGY),
        )


@vectorised
def _energies(values: Array, weights: Array, precision: Array, maps: Array) -> None:
    count, spare = len(weights), np.empty(maps.shape[2:], np.float32)
    for tilt in range(len(maps)):
        planes, flat = maps[tilt], maps[tilt].reshape(maps.shape[1], -1)
        for x in range(flat.shape[1]):
            flat[3 * count, x] = flat[3 * count + 1, x] = 0
        for own in range(count):
            near, middle = NEAR * count + own, MIDDLE * count + own
            band, powers, weight = values[tilt, own], flat[own], weights[own]
            for x in range(len(band)):
                power = band[x].real * band[x].real + band[x].imag * band[x].imag
                powers[x] = power * weight * precision[x]
            smooth(planes[own], 1, planes[near])
            smooth(planes[near], 1, spare)
            smooth(spare, 2, planes[middle])
            _add_share(flat, near, 1 / count, 3 * count)
            _add_share(flat, middle, 1 / count, 3 * count + 1)
            for row in range(own, 3 * count, count):
                _take_logarithm(flat, row)
        smooth(planes[3 * count + 1], 3, spare)
        smooth(spare, 7, planes[3 * count + 2])
        for row in range(3 * count, len(flat)):
            _take_logarithm(flat, row)


@compiled
def _screen(energies: tuple[Array, ...], places: tuple[Array, ...], at: Array) -> int:
    """Write the flat positions of the coefficients with a sign of structure, and count them."""
    same, coarser, deeper = energies[SAME], energies[COARSER], energies[DEEPER]
    directions, size = same.shape[1] // 3 - 1, same.shape[2]
    up, down, count = places[COARSER], places[DEEPER], np.uint64(0)
    for band in range(len(same) * directions):
        tilt, middle = band // directions, MIDDLE * directions + band % directions
        own, spot = same[tilt, middle], same[tilt, 3 * directions]
        above = coarser[tilt % len(coarser), middle]
        below = deeper[tilt % len(deeper), middle]
        for x in range(size):
            at[count] = band * size + x
            count += np.uint64(
                (own[x] > _SIGNS[0])
                | (above[up[x]] > _SIGNS[1])
                | (below[down[x]] > _SIGNS[2])
                | (spot[x] > _SIGNS[3])
            )
    return np.int64(count)  # type: ignore[return-value]


@vectorised
def _collect(
    energies: tuple[Array, ...],
    sources: Array,
    flips: Array,
    numbers: Array,
    places: tuple[Array, ...],
    at: Array,
    chunk: Array,
) -> None:
    """Fill the chunk with the inputs of the coefficients `at` these ascending positions."""
    directions, size = numbers.shape[1], len(places[SAME])
    found, start = np.empty((len(places), len(at)), np.uint32), 0
    while start < len(at):
        band, stop = at[start] // size, start
        while stop < len(at) and at[stop] < (band + 1) * size:
            stop += 1
        count, first = stop - start, at[start] - band * size
        unbroken = at[stop - 1] - at[start] == count - 1
        for n in range(len(places)):
            # Sources on the first one's grid share its row of `found`.
            if (n == SAME and not unbroken) or energies[n].shape[2] != size:
                table, here, there = places[n], at[start:], found[n]
                for k in range(count):
                    there[k] = table[np.uint64(here[k] - band * size)]
        for i in range(len(sources)):
            source = energies[sources[i]]
            tilt = (band // directions + flips[i]) % len(source)
            plane, out = source[tilt, numbers[i, band % directions]], chunk[i, start:]
            if len(plane) == size and unbroken:
                for k in range(0, count, LANES):
                    store(out, (k,), count - k, load(plane, (first + k,), count - k))
            else:
                there = found[SAME if len(plane) == size else sources[i]]
                for k in range(count):
                    out[k] = plane[there[k]]
        start = stop
