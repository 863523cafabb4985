"""The dictionaries, by name."""

from napari_mind.multiscale.dictionaries.base import Dictionary
from napari_mind.multiscale.dictionaries.cubes import Cubes, DyadicCubes
from napari_mind.multiscale.dictionaries.curvelets import Curvelets
from napari_mind.multiscale.dictionaries.shearlets import Shearlets
from napari_mind.multiscale.dictionaries.wavelets import Wavelets

__all__ = ["DICTIONARIES", "Dictionary"]

DICTIONARIES: dict[str, Dictionary] = {
    "cubes": Cubes(),
    "dyadic-cubes": DyadicCubes(),
    "small-cubes": Cubes(tuple(range(1, 31))),
    "wavelets": Wavelets(),
    "curvelets": Curvelets(),
    "shearlets": Shearlets(),
}
