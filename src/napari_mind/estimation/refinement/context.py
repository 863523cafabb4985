"""What the gain rule is told about each coefficient: energies around it, over the noise's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.compiled import kernel
from napari_mind.estimation.refinement.smoothing import nearest, smoothed

# Added before the logarithm, so that an energy near zero is not an extreme input.
_LEAST_ENERGY = 0.05
_CHUNK = 2**14

# A coefficient's energy, and its means over about 1, 2 and 6 samples to each side.
OWN, NEAR, MIDDLE, WIDE = range(4)
# Which octave an input comes from. DEEPER is the same one, at the next level along Z or T.
SAME, COARSER, FINER, DEEPER = range(4)


class Input(NamedTuple):
    octave: int
    reach: int
    #: Directions to turn by. None is the mean over all directions.
    turn: int | None = 0
    #: Places to move along Z or T.
    move: int = 0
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
    *(Input(SAME, NEAR, move=move) for move in (1, -1)),
    Input(SAME, NEAR, opposite=True),
    *(Input(DEEPER, reach) for reach in (NEAR, MIDDLE)),
    *(Input(DEEPER, reach, None) for reach in (NEAR, WIDE)),
)


class Energies(NamedTuple):
    """One octave's logarithms of energy, as (plane, map, row, column).

    The maps are OWN, NEAR and MIDDLE for each direction, then NEAR, MIDDLE and WIDE for
    their mean. The planes are the places along Z or T, each with its `parts`.
    """

    maps: Array
    parts: int

    @classmethod
    def of(cls, coefficients: Array, variance: Array) -> "Energies":
        """Take (place, part, direction, row, column), and a variance that broadcasts."""
        places, parts, count, *shape = coefficients.shape
        maps = np.empty((places, parts, 3 * count + 3, *shape), np.float32)
        variance = np.broadcast_to(variance, (places, *variance.shape[1:]))
        step = max(4 * _CHUNK // coefficients[0].size, 1)
        for first in range(0, places, step):
            part, values = (
                maps[first : first + step],
                coefficients[first : first + step],
            )
            own = np.square(np.abs(values)) / variance[first : first + step]
            near = smoothed(own, 1)
            middle = smoothed(near, 1, 2)
            means = [a.mean(axis=2, keepdims=True) for a in (near, middle)]
            wide = smoothed(means[1], 3, 7)
            np.concatenate([own, near, middle, *means, wide], axis=2, out=part)
            part += _LEAST_ENERGY
            np.log(part, out=part)
        return cls(maps.reshape(-1, *maps.shape[2:]), parts)

    @property
    def directions(self) -> int:
        return self.maps.shape[1] // 3 - 1

    def map_numbers(self, wanted: Input) -> Array:
        """Return the map that each direction reads."""
        count = self.directions
        if wanted.turn is None:
            return np.full(count, 3 * count + wanted.reach - NEAR)
        return wanted.reach * count + (np.arange(count) + wanted.turn) % count

    def plane_numbers(self, wanted: Input, source: "Energies") -> Array:
        """Return the plane of `source` that each of these planes reads."""
        place, part = np.divmod(np.arange(len(self.maps)), self.parts)
        places = len(source.maps) // source.parts
        place = (2 * place + 1) * places // (2 * len(self.maps) // self.parts)
        place = np.clip(place + wanted.move, 0, places - 1)
        return place * source.parts + (part + wanted.opposite) % source.parts


def inputs(
    sources: Sequence[Energies], wanted: Sequence[Input], flags: Sequence[float]
) -> Iterator[Array]:
    """Yield the inputs of an octave's coefficients, a column each, in their order.

    `sources` has the SAME, COARSER, FINER and DEEPER octave. The `flags`, which are the
    same for all coefficients, follow the energies. Each chunk overwrites the last.
    """
    own = sources[SAME]
    planes, _, height, width = own.maps.shape
    tables = (
        np.array([one.octave for one in wanted]),
        np.array([own.plane_numbers(one, sources[one.octave]) for one in wanted]),
        np.array([own.map_numbers(one) for one in wanted]),
        np.array([nearest(source.maps.shape[2], height) for source in sources]),
        np.array(
            [nearest(source.maps.shape[3], width) for source in sources], np.uint32
        ),
    )
    maps, rows = (
        tuple(source.maps for source in sources),
        planes * own.directions * height,
    )
    step, chunk = max(_CHUNK // width, 1), np.empty((0, 0), np.float32)
    for first in range(0, rows, step):
        if chunk.shape[1] != (size := min(step, rows - first) * width):
            chunk = np.empty((len(wanted) + len(flags), size), np.float32)
            chunk[len(wanted) :] = np.array(flags)[:, None]
        _collect(maps, *tables, first, chunk)
        yield chunk


@kernel
def _collect(
    maps: tuple[Array, ...],
    octaves: Array,
    planes: Array,
    numbers: Array,
    rows: Array,
    columns: Array,
    first: int,
    chunk: Array,
) -> None:
    directions, height, width = numbers.shape[1], rows.shape[1], columns.shape[1]
    for i in range(len(octaves)):
        source, at, down = maps[octaves[i]], columns[octaves[i]], rows[octaves[i]]
        band, y = divmod(first, height)
        plane, direction = divmod(band, directions)
        for start in range(0, chunk.shape[1], width):
            line = source[planes[i, plane], numbers[i, direction], down[y]]
            out = chunk[i, start:]
            if len(line) == width:
                for x in range(width):
                    out[x] = line[x]
            else:
                for x in range(width):
                    out[x] = line[at[x]]
            y += 1
            if y == height:
                y, band = 0, band + 1
                plane, direction = divmod(band, directions)
