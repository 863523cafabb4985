"""The solvers, by name."""

from napari_mind.solvers.base import Solver
from napari_mind.solvers.chambolle_pock import ChambollePock

SOLVERS: dict[str, type[Solver]] = {
    "chambolle-pock": ChambollePock,
}
