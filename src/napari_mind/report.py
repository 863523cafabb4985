"""What a run did, and what it guarantees."""

from collections.abc import Iterable
from dataclasses import dataclass

from napari_mind.noise.model import NoiseModel
from napari_mind.settings import Settings


@dataclass(frozen=True)
class Convergence:
    """The solver's outcome over all tiles."""

    tiles: int
    unconverged: int
    constraint_gap: float
    iterations: int

    @classmethod
    def of(cls, facts: Iterable[dict[str, float]]) -> "Convergence":
        tiles = list(facts)
        return cls(
            len(tiles),
            sum(not tile["converged"] for tile in tiles),
            max(tile["constraint_gap"] for tile in tiles),
            int(max(tile["iterations"] for tile in tiles)),
        )

    def complaint(self) -> str | None:
        if not self.unconverged:
            return None
        where = (
            f" in {self.unconverged} of {self.tiles} tiles" if self.tiles > 1 else ""
        )
        return (
            f"MIND did not converge{where} within {self.iterations} iterations "
            f"(constraint gap {self.constraint_gap:.2g}), so its guarantee does not "
            "hold. Raise max_iterations or tolerance."
        )


@dataclass(frozen=True)
class Report:
    """The settings of a run, with what it found."""

    settings: Settings
    noise: tuple[NoiseModel, ...]
    thresholds: tuple[float, ...]
    tiled: bool
    convergence: Convergence

    def summary(self) -> str:
        found = "; ".join(model.describe() for model in self.noise)
        return f"Found {found}. {self.convergence.complaint() or 'Converged.'}"
