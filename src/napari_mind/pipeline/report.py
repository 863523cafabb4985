"""What a run did, and what it guarantees."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.noise.audit import Audit, Findings
from napari_mind.noise.model import NoiseModel, NoiseWarning
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence

_REMOVE = 'Pass defects="remove" (--defects remove) to remove'


def _subject(number: int, count: int) -> str:
    return f"channel {number}" if count > 1 else "this image"


def _in_doubt(subject: str, cause: str) -> str:
    return f"The noise model fits {subject} badly: {cause}. The guarantee is in doubt."


def doubts(noise: Sequence[NoiseModel]) -> list[str]:
    """Return a sentence for each channel whose noise model fits its sample badly."""
    return [
        _in_doubt(_subject(number, len(noise)), model.doubt)
        for number, model in enumerate(noise)
        if model.doubt
    ]


def sample_warnings(noise: Sequence[NoiseModel], settings: Settings) -> list[str]:
    """Return what is known to be amiss before any tile is solved."""
    patterns = [
        f"The planes of {_subject(number, len(noise))} share a fixed pattern, as a camera's "
        f"sensor makes. It was kept. {_REMOVE} it."
        for number, model in enumerate(noise)
        if model.pattern and settings.defects == "keep"
    ]
    return doubts(noise) + patterns


def tile_warnings(
    findings: Findings, model: NoiseModel, settings: Settings, plane_pixels: int
) -> tuple[str, ...]:
    """Return what one tile has found, in words that all tiles share."""
    if model.doubt:
        return ()
    if cause := findings.doubt(settings.fits_noise):
        return (_in_doubt("a tile", cause),)
    if findings.many_hot(plane_pixels) and settings.defects == "keep":
        return (f"A tile has hot pixels, which were kept. {_REMOVE} them.",)
    return ()


def warn_of_noise(sentences: Sequence[str], depth: int = 3) -> None:
    for sentence in sentences:
        warnings.warn(sentence, NoiseWarning, stacklevel=depth)


def warn_of_idle(settings: Settings, depth: int = 3) -> None:
    for sentence in settings.idle():
        warnings.warn(sentence, stacklevel=depth)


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
    #: What the tiles found, by channel, and the number of pixels in one plane.
    audit: Audit = ()
    plane_pixels: int = 0
    #: For a file: the releases that worked on it, in order.
    releases: tuple[str, ...] = ()

    def warn(self) -> None:
        """Raise each warning at the line that called the caller of this."""
        warn_of_idle(self.settings, 4)
        warn_of_noise(self._noise_warnings(), 4)
        self.convergence.warn(4)

    def warnings(self) -> list[str]:
        found = [self.convergence.complaint(), *self._noise_warnings()]
        return [text for text in (*found, *self.settings.idle()) if text]

    def _noise_warnings(self) -> list[str]:
        found = sample_warnings(self.noise, self.settings)
        for number, findings in enumerate(self.audit):
            cause = findings.doubt(self.settings.fits_noise)
            if cause and not self.noise[number].doubt:
                found.append(_in_doubt(_subject(number, len(self.noise)), cause))
        return found + self._hot_pixels(many=True)

    def _hot_pixels(self, many: bool) -> list[str]:
        """Return a sentence for each channel with many hot pixels, or with only a few."""
        return [
            f"In {_subject(number, len(self.noise))}, about {count} hot "
            f"pixel{'s' * (count > 1)} per plane stood out from the noise, and stayed. "
            f"{_REMOVE} them."
            for number, findings in enumerate(self.audit)
            if self.settings.defects == "keep"
            and findings.many_hot(self.plane_pixels) == many
            # Under a wrong model, any pixel may stand out.
            if not (
                self.noise[number].doubt or findings.doubt(self.settings.fits_noise)
            )
            if (count := findings.hot_per_plane(self.plane_pixels))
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
        if settings.defects == "remove" or any(m.camera_mapped for m in self.noise):
            text += " That is said of the data once corrected for the sensor's defects."
        if not settings.refine and not settings.threshold:
            what = "each tile" if self.tiled else "the result"
            text += f" With that probability, {what} is no rougher than the truth."
        reasons = ["the noise model is estimated"] * settings.fits_noise
        if not reasons and any(model.signal_dependent for model in self.noise):
            reasons.append("the noise is not Gaussian")
        reasons += ["tiles are blended"] * self.tiled
        return text + (
            f" This is approximate, as {' and '.join(reasons)}." if reasons else ""
        )

    def summary(self) -> str:
        text = (
            f"{describe_noise(self.noise, self.settings.fits_noise)} {self.guarantee()}"
        )
        text = " ".join([text, *self._hot_pixels(many=False)])
        if len(self.releases) > 1:
            text += (
                f" {len(self.releases)} releases made this result, and each tile keeps "
                "the guarantee under the noise model of its own."
            )
        return text
