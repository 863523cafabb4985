"""How the solver ended, summed over tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from napari_mind.core.monitor import ConvergenceWarning
from napari_mind.core.notices import Notice, Remedy, warn

# The most points of a history that are kept. It only limits the size of a report.
_TRACE_POINTS = 24


class Snapshot(NamedTuple):
    """The state of a solver after a call of `Solver.advance`.

    The field `residual` is the released name of `excess`. Everywhere else, a residual
    is the difference between the data and an image.
    """

    iteration: int
    seconds: float
    objective: float
    constraint_gap: float
    residual: float

    @property
    def excess(self) -> float:
        """An estimate of how far the objective is above the optimum, as a share of it.

        It is the violation of complementary slackness, plus the force left on the image
        times the distance that the image has still to go.
        """
        return self.residual

    def meets(self, tolerance: float) -> bool:
        return max(self.constraint_gap, self.excess) <= tolerance


@dataclass(frozen=True)
class Convergence:
    """The solver's outcome on one tile. Outcomes add up, in any order.

    `trace` has the iteration, constraint gap and excess of the slowest tile. Of the
    unconverged tiles, the `unfit` ones were given up: no specimen fitted their data.
    `model_error` is the most room for a PSF's error that a tile needed, as a share of the
    signal.
    """

    tiles: int = 1
    unconverged: int = 0
    constraint_gap: float = -1.0
    trace: Sequence[Sequence[float]] = ()
    unfit: int = 0
    model_error: float = 0.0

    @classmethod
    def of(
        cls,
        history: Sequence[Snapshot],
        tolerance: float,
        limit: int = 0,
        model_error: float = 0.0,
    ) -> "Convergence":
        """Summarise a history. If it ends unconverged before `limit`, the tile is `unfit`."""
        kept = history[:: -(len(history) // _TRACE_POINTS + 1)][::-1]
        trace = [[r.iteration, float(r.constraint_gap), float(r.excess)] for r in kept]
        failed = int(not kept[-1].meets(tolerance))
        unfit = failed if kept[-1].iteration < limit else 0
        return cls(1, failed, trace[-1][1], trace, unfit, model_error)

    def __add__(self, other: "Convergence") -> "Convergence":
        return Convergence(
            self.tiles + other.tiles,
            self.unconverged + other.unconverged,
            max(self.constraint_gap, other.constraint_gap),
            max(self.trace, other.trace, key=lambda trace: list(trace[-1:])),
            self.unfit + other.unfit,
            max(self.model_error, other.model_error),
        )

    @property
    def iterations(self) -> int:
        return int(self.trace[-1][0]) if self.trace else 0

    def complaint(self) -> str:
        """Return the text of the warning, if any tile did not converge."""
        return Notice(*convergence_notices(self))

    def warn(self, depth: int = 3) -> None:
        warn(convergence_notices(self), depth + 1)


def convergence_notices(outcome: Convergence) -> list[Notice]:
    """Return a warning if any tile did not converge."""
    if not outcome.unconverged:
        return []
    where = (
        f" in {outcome.unconverged} of {outcome.tiles} tiles"
        if outcome.tiles > 1
        else ""
    )
    if outcome.unfit:
        cause = (
            f"No specimen was found whose blur fits the data{where}, so the guarantee "
            "does not hold. The image has finer detail than this PSF allows, so most "
            "likely the PSF is too wide. Check the numerical aperture, the wavelength, "
            "the kind of microscope and the voxel size. Also make sure that the image "
            "has not been deconvolved or sharpened before."
        )
        return [Notice(cause, category=ConvergenceWarning)]
    cause = (
        f"MIND stopped before it was finished: it did not converge{where} within "
        f"{outcome.iterations} iterations. Its guarantee does not hold."
    )
    return [Notice(cause, Remedy.ITERATE_LONGER, category=ConvergenceWarning)]
