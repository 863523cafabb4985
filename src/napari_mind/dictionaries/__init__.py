"""The dictionaries, by name."""

from napari_mind.dictionaries.base import Dictionary
from napari_mind.dictionaries.cubes import Cubes, DyadicCubes

DICTIONARIES: dict[str, Dictionary] = {
    "cubes": Cubes(),
    "dyadic-cubes": DyadicCubes(),
    "small-cubes": Cubes(tuple(range(1, 31))),
}
