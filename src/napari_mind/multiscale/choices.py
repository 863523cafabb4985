"""The dictionary, the regularizer and the solver that settings name."""

import re
from collections.abc import Mapping
from typing import Any

from napari_mind.core.arrays import Shape
from napari_mind.core.settings import Settings, describe, require_choice
from napari_mind.multiscale.dictionaries import DICTIONARIES, Dictionary
from napari_mind.multiscale.dictionaries.wavelets import Wavelets
from napari_mind.multiscale.regularizers import REGULARIZERS, AnyRegularizer, Sobolev
from napari_mind.multiscale.solvers import SOLVERS, Solver

_TABLES: dict[str, Mapping[str, Any]] = {
    "dictionary": DICTIONARIES,
    "regularizer": REGULARIZERS,
    "solver": SOLVERS,
}


def choices_for(setting: str) -> list[str]:
    """Return the names that any setting offers, if it offers some."""
    return list(_TABLES.get(setting) or describe(setting).get("choices", ()))


def dictionary_of(settings: Settings) -> Dictionary:
    given = settings.dictionary
    if isinstance(given, Dictionary):
        return given
    if isinstance(given, str) and given.startswith("wavelets:"):
        return Wavelets(given.removeprefix("wavelets:"))
    require_choice("dictionary", given, DICTIONARIES, "Dictionary")
    return DICTIONARIES[given]


def dictionary_for(settings: Settings, shape: Shape) -> Dictionary:
    """Return the dictionary, once it is known to work on a volume of this shape."""
    dictionary = dictionary_of(settings)
    dictionary.require_axes(len(shape))
    if not isinstance(settings.dictionary, str):
        edge = 256 if len(shape) <= 2 else 32
        dictionary.verify(tuple(min(n, edge) for n in shape))
    return dictionary


def regularizer_of(settings: Settings) -> AnyRegularizer:
    given = settings.regularizer
    if isinstance(given, AnyRegularizer):
        return given
    if order := re.fullmatch(r"h(\d+\.?\d*)", str(given)):
        return Sobolev(float(order[1]))
    require_choice("regularizer", given, REGULARIZERS, "Regularizer")
    return REGULARIZERS[given]


def solver_of(settings: Settings) -> type[Solver]:
    """Return the solver, once it is known to work with the regularizer."""
    require_choice("solver", settings.solver, SOLVERS)
    solver = SOLVERS[settings.solver]
    if objection := solver.objection(regularizer_of(settings)):
        raise ValueError(objection)
    return solver
