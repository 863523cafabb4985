"""What the gain rule is told about each coefficient: energies around it, over the noise's.

An octave's *energies* are logarithms, as (lean, map, row, column). The maps are OWN, NEAR
and MIDDLE for each direction, then NEAR, MIDDLE and WIDE for the mean over directions.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.estimation.refinement.smoothing import nearest, smoothed

# Added before the logarithm, so that an energy near zero is not an extreme input.
_LEAST_ENERGY = 0.05
_CHUNK = 2**12
# The mean logarithms that pure noise has, by direction and over all directions.
_NOISE, _MEAN_NOISE = (-0.4, -0.13, -0.01), (0.01, 0.04, 0.04)
# An octave has structure if MIDDLE in one direction, or NEAR over all, ever exceeds these.
_RIDGE, _SPOT = 6.0, 4.0
# A coefficient shows no sign of structure under these energies: its own MIDDLE, the
# COARSER and the DEEPER one, and NEAR over all directions. Its gain would be about zero.
_SIGNS = (1.8, 2.4, 4.0, 1.6)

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
    #: Whether to take the band that leans the other way along Z or T.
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
    """Take coefficients, and their noise variance by direction and by position."""
    leans, count, *shape = values.shape
    maps = np.empty((leans, 3 * count + 3, *shape), np.float32)
    precision = 1 / np.broadcast_to(local, shape)
    for bands, out in zip(values, maps, strict=True):
        own, near, middle = (out[n * count : (n + 1) * count] for n in range(3))
        _powers(bands, 1 / shares, precision, own)
        smoothed(smoothed(own, 1, out=near), 1, 2, out=middle)
        near.mean(axis=0, out=out[-3])
        smoothed(middle.mean(axis=0, out=out[-2]), 3, 7, out=out[-1])
        out += _LEAST_ENERGY
        np.log(out, out=out)
    return maps


@cache
def of_noise(directions: int) -> Array:
    """Return the energies that stand for an octave that was dropped."""
    maps = np.append(np.repeat(_NOISE, directions), _MEAN_NOISE)
    return maps.reshape(1, -1, 1, 1).astype(np.float32)


def structured(maps: Array) -> bool:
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
    sifted: bool,
) -> Chunks:
    """Yield the inputs of an octave's coefficients. Each chunk overwrites the last.

    `sources` has the energies from SAME to AFTER. The `flags`, which are alike for all
    coefficients, follow the energies. If `sifted`, those without any sign of structure
    are left out.
    """
    leans, maps, height, width = sources[SAME].shape
    tables = _tables(wanted, maps // 3 - 1)
    places = _places(tuple(source.shape[2:] for source in sources))
    limits = np.log(_SIGNS, dtype=np.float32) - (0 if sifted else np.inf)
    chunk = np.empty((len(wanted) + len(flags), _CHUNK + width), np.float32)
    chunk[len(wanted) :] = np.array(flags)[:, None]
    at, row = np.empty(chunk.shape[1], np.int64), 0
    while row < leans * (maps // 3 - 1) * height:
        row, count = _collect(sources, *tables, *places, limits, row, at, chunk)
        if count:
            yield at[:count], chunk[:, :count]


@cache
def _tables(wanted: tuple[Input, ...], count: int) -> tuple[Array, Array, Array]:
    """Return each input's source, change of lean, and map for each direction."""
    numbers = [
        np.full(count, 3 * count + one.reach - NEAR)
        if one.turn is None
        else one.reach * count + (np.arange(count) + one.turn) % count
        for one in wanted
    ]
    sources, flips = np.transpose([(one.source, one.opposite) for one in wanted]).copy()
    return sources, flips, np.array(numbers)


@lru_cache(maxsize=256)
def _places(shapes: tuple[tuple[int, ...], ...]) -> tuple[Array, Array]:
    """Return the row and the column of each source that the first one's correspond to."""
    rows, columns = (
        np.array([nearest(shape[axis], shapes[0][axis]) for shape in shapes], np.uint32)
        for axis in (0, 1)
    )
    return rows, columns


@kernel
def _powers(values: Array, weights: Array, precision: Array, out: Array) -> None:
    for band, y in np.ndindex(values.shape[:2]):
        line, scale, row, weight = (
            values[band, y],
            precision[y],
            out[band, y],
            weights[band],
        )
        for x in range(len(row)):
            power = line[x].real * line[x].real + line[x].imag * line[x].imag
            row[x] = power * weight * scale[x]


@kernel
def _collect(
    energies: tuple[Array, ...],
    sources: Array,
    flips: Array,
    numbers: Array,
    rows: Array,
    columns: Array,
    limits: Array,
    row: int,
    at: Array,
    chunk: Array,
) -> tuple[int, int]:
    """Fill the chunk from this row of coefficients on. Return the next row, and the count."""
    directions, height, width = numbers.shape[1], rows.shape[1], columns.shape[1]
    same, coarser, deeper = energies[SAME], energies[COARSER], energies[DEEPER]
    chosen, ends, first = np.empty(len(at), np.uint32), [0], row
    while row < len(same) * directions * height and ends[-1] + width <= len(at):
        band, y = divmod(row, height)
        lean, direction = divmod(band, directions)
        middle, count = MIDDLE * directions + direction, np.uint64(ends[-1])
        own, spot = same[lean, middle, y], same[lean, 3 * directions, y]
        above = coarser[lean % len(coarser), middle, rows[COARSER, y]]
        below = deeper[lean % len(deeper), middle, rows[DEEPER, y]]
        up, down = columns[COARSER], columns[DEEPER]
        for x in range(width):
            chosen[count], at[count] = x, row * width + x
            count += np.uint64(
                (own[x] > limits[0])
                | (above[up[x]] > limits[1])
                | (below[down[x]] > limits[2])
                | (spot[x] > limits[3])
            )
        ends.append(int(np.int64(count)))
        row += 1
    for i in range(len(sources)):
        source, across, out = energies[sources[i]], columns[sources[i]], chunk[i]
        band, y = divmod(first, height)
        for n in range(row - first):
            if n == 0 or y == 0:
                lean, direction = divmod(band, directions)
                plane = source[(lean + flips[i]) % len(source), numbers[i, direction]]
            j = rows[sources[i], y]
            for k in range(np.uint64(ends[n]), np.uint64(ends[n + 1])):
                out[k] = plane[j, across[chosen[k]]]
            y, band = (y + 1, band) if y + 1 < height else (0, band + 1)
    return row, ends[-1]
