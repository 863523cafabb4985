"""The solvers, by name.

Their tuned constants affect how soon a solver converges, and not the optimum.
"""

from napari_mind.multiscale.solvers.admm import ADMM
from napari_mind.multiscale.solvers.base import Solver
from napari_mind.multiscale.solvers.chambolle_pock import ChambollePock
from napari_mind.multiscale.solvers.newton import Hybrid, SemismoothNewton

__all__ = ["SOLVERS", "Solver"]

SOLVERS: dict[str, type[Solver]] = {
    "chambolle-pock": ChambollePock,
    "admm": ADMM,
    "ssn": SemismoothNewton,
    "hybrid": Hybrid,
}
