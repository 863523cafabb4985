"""What a run did, and what it guarantees."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from napari_mind.arrays import Array
from napari_mind.monitor import ConvergenceWarning
from napari_mind.noise.model import NoiseModel, NoiseWarning
from napari_mind.settings import Settings
from napari_mind.solvers.loop import Record

#: A few plain values on how one tile was solved.
Facts = dict[str, Any]

_TRACE_POINTS = 24


def facts_of(history: Sequence[Record], tolerance: float) -> Facts:
    """An empty history stands for a tile that had nothing to solve."""
    step = len(history) // _TRACE_POINTS + 1
    return {
        "converged": not history or history[-1].meets(tolerance),
        "trace": [
            [r.iteration, r.constraint_gap, r.residual] for r in history[::-step][::-1]
        ],
    }


@dataclass(frozen=True)
class Convergence:
    """The solver's outcome over all tiles.

    `trace` has the iteration, constraint gap and residual of the slowest tile.
    """

    tiles: int = 0
    unconverged: int = 0
    constraint_gap: float = -1.0
    trace: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, facts: Iterable[Facts]) -> "Convergence":
        total = cls()
        for tile in facts:
            traces = [trace for trace in (total.trace, tile["trace"]) if trace]
            total = cls(
                total.tiles + 1,
                total.unconverged + (not tile["converged"]),
                max([total.constraint_gap, *(last[1] for last in tile["trace"][-1:])]),
                max(traces, key=lambda trace: trace[-1], default=()),
            )
        return total

    @property
    def iterations(self) -> int:
        return int(self.trace[-1][0]) if self.trace else 0

    def complaint(self) -> str:
        if not self.unconverged:
            return ""
        where = (
            f" in {self.unconverged} of {self.tiles} tiles" if self.tiles > 1 else ""
        )
        return (
            f"MIND did not converge{where} within {self.iterations} iterations "
            f"(constraint gap {self.constraint_gap:.2g}), so its guarantee does not "
            "hold. Raise max_iterations or tolerance."
        )

    def warn(self) -> None:
        if self.unconverged:
            warnings.warn(self.complaint(), ConvergenceWarning, stacklevel=3)


def values_with_warning(tile: tuple[Array, Facts]) -> Array:
    """A lazy result has no report, so each tile speaks for itself."""
    Convergence.of([tile[1]]).warn()
    return tile[0]


def doubts(noise: Sequence[NoiseModel]) -> list[str]:
    """Return a sentence for each channel whose noise model fits badly."""
    return [
        f"The noise model fits {f'channel {number}' if len(noise) > 1 else 'this image'} "
        f"badly: {model.doubt}. The guarantee is in doubt."
        for number, model in enumerate(noise)
        if model.doubt
    ]


def warn_of_doubts(noise: Sequence[NoiseModel]) -> None:
    for doubt in doubts(noise):
        warnings.warn(doubt, NoiseWarning, stacklevel=3)


def describe_noise(noise: Sequence[NoiseModel], fitted: bool) -> str:
    phrases = [model.describe() for model in noise]
    if len(set(phrases)) > 1:
        phrases = [f"{phrase} in channel {n}" for n, phrase in enumerate(phrases)]
    return f"{'Found' if fitted else 'Assumed'} {'; '.join(dict.fromkeys(phrases))}."


@dataclass(frozen=True)
class Report:
    """The settings of a run, with what it found."""

    settings: Settings
    noise: tuple[NoiseModel, ...]
    thresholds: tuple[float, ...]
    tiled: bool
    convergence: Convergence

    def warnings(self) -> list[str]:
        return [
            text for text in (self.convergence.complaint(), *doubts(self.noise)) if text
        ]

    def guarantee(self) -> str:
        """Return the promise that holds for this very run."""
        settings = self.settings
        if self.convergence.unconverged:
            return "No guarantee holds."
        if all(model.kind == "none" for model in self.noise):
            return "The image is returned as it is."
        if settings.threshold:
            level = f"at your threshold of {settings.threshold:g} sigma"
        else:
            level = f"at {1 - settings.alpha:.0%} confidence"
        text = f"Nothing that stands out from the noise {level} was removed."
        if not settings.refine and not settings.threshold:
            what = "each tile" if self.tiled else "the result"
            text += f" With that probability, {what} is no rougher than the truth."
        reasons = ["the noise model is estimated"] * settings.fits_noise
        if not reasons and any(model.gain or model.curve for model in self.noise):
            reasons.append("the noise is not Gaussian")
        reasons += ["tiles are blended"] * self.tiled
        return text + (
            f" This is approximate, as {' and '.join(reasons)}." if reasons else ""
        )

    def summary(self) -> str:
        return (
            f"{describe_noise(self.noise, self.settings.fits_noise)} {self.guarantee()}"
        )
