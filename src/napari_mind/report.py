"""What a run did, and what it guarantees."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.base.monitor import ConvergenceWarning
from napari_mind.noise.model import NoiseModel, NoiseWarning
from napari_mind.settings import Settings
from napari_mind.solvers.loop import Record

_TRACE_POINTS = 24


@dataclass(frozen=True)
class Convergence:
    """The solver's outcome on one tile. Outcomes add up, in any order.

    `trace` has the iteration, constraint gap and residual of the slowest tile.
    """

    tiles: int = 1
    unconverged: int = 0
    constraint_gap: float = -1.0
    trace: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, history: Sequence[Record], tolerance: float) -> "Convergence":
        kept = history[:: -(len(history) // _TRACE_POINTS + 1)][::-1]
        trace = [
            [r.iteration, float(r.constraint_gap), float(r.residual)] for r in kept
        ]
        return cls(1, int(not kept[-1].meets(tolerance)), trace[-1][1], trace)

    def __add__(self, other: "Convergence") -> "Convergence":
        return Convergence(
            self.tiles + other.tiles,
            self.unconverged + other.unconverged,
            max(self.constraint_gap, other.constraint_gap),
            max(self.trace, other.trace, key=lambda trace: list(trace[-1:])),
        )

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
    #: For a file: the releases that worked on it, in order.
    releases: tuple[str, ...] = ()

    def warn(self) -> None:
        warn_of_doubts(self.noise)
        self.convergence.warn()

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
        text = (
            f"{describe_noise(self.noise, self.settings.fits_noise)} {self.guarantee()}"
        )
        if len(self.releases) > 1:
            text += (
                f" {len(self.releases)} releases made this result, and each tile keeps "
                "the guarantee under the noise model of its own."
            )
        return text
