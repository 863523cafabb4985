"""What a run did, and what it guarantees."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.noise.model import NoiseModel, NoiseWarning
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence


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


def warn_of_idle(settings: Settings) -> None:
    for sentence in settings.idle():
        warnings.warn(sentence, stacklevel=3)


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
        warn_of_idle(self.settings)
        warn_of_doubts(self.noise)
        self.convergence.warn()

    def warnings(self) -> list[str]:
        found = [self.convergence.complaint(), *doubts(self.noise)]
        return [text for text in (*found, *self.settings.idle()) if text]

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
