"""What a run did, and what it guarantees."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.estimation.deconvolution.lens import Lens
from napari_mind.noise.audit import Audit
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline import sentences
from napari_mind.settings.fields import Settings
from napari_mind.solvers.convergence import Convergence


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
    #: The channels' names, where they are known.
    names: Sequence[str] = ()
    #: For a deconvolution, one for each channel.
    lenses: tuple[Lens, ...] = ()

    def warn(self) -> None:
        """Raise each warning at the line that called the caller of this."""
        sentences.warn_of_idle(self.settings, 4)
        sentences.warn_of_noise(self._noise_warnings(), 4)
        self.convergence.warn(4)

    def warnings(self) -> list[str]:
        found = [self.convergence.complaint(), *self._noise_warnings()]
        return [text for text in (*found, *self.settings.idle()) if text]

    def _subject(self, number: int) -> str:
        return sentences.subjects(len(self.noise), self.names)[number]

    def _noise_warnings(self) -> list[str]:
        found = sentences.sample_warnings(self.noise, self.settings, self.names)
        for number, findings in enumerate(self.audit):
            cause = findings.doubt(self.settings.fits_noise)
            if cause and not self.noise[number].doubt:
                found.append(sentences.in_doubt(self._subject(number), cause))
        return found + self._hot_pixels(many=True)

    def _hot_pixels(self, many: bool) -> list[str]:
        """Return a sentence for each channel with many hot pixels, or with only a few."""
        return [
            f"In {self._subject(number)}, about {count} hot "
            f"pixel{'s' * (count > 1)} per plane stood out from the noise, and stayed. "
            f"{sentences.REMOVE} to remove them."
            for number, findings in enumerate(self.audit)
            if self.settings.defects == "keep"
            and findings.many_hot(self.plane_pixels) == many
            # Under a wrong model, any pixel may stand out.
            if not (
                self.noise[number].doubt or findings.doubt(self.settings.fits_noise)
            )
            if (count := findings.hot_per_plane(self.plane_pixels))
        ]

    def _without_promise(self) -> str:
        if self.convergence.unconverged:
            return "No guarantee holds."
        if all(model.kind == "none" for model in self.noise):
            return "The image is returned as it is."
        return ""

    def _corrected(self) -> bool:
        mapped = any(model.camera_mapped for model in self.noise)
        return mapped or self.settings.defects == "remove"

    def guarantee(self) -> str:
        """Return the exact statement that holds for this very run."""
        settings = self.settings
        if text := self._without_promise():
            return text
        data = (
            "the data, once corrected for the sensor's defects,"
            if self._corrected()
            else "the data"
        )
        result = "the result, blurred with the PSF," if self.lenses else "the result"
        text = (
            f"The difference between {data} and {result} passes a test for pure noise: "
            "at no place and no scale does it exceed "
        )
        if settings.threshold:
            text += f"your threshold of {settings.threshold:g} sigma."
        else:
            text += (
                "a threshold that pure noise exceeds anywhere with probability alpha = "
                f"{settings.alpha:g}."
            )
        if not settings.refine:
            what = "each tile" if self.tiled else "the result"
            text += (
                f" Of all {'non-negative ' * bool(self.lenses)}images that pass, {what} has "
                "the least roughness. So if the true image passes, its roughness "
                "is at least as great."
            )
        reasons = ["the noise model is estimated"] * settings.fits_noise
        if not reasons and any(model.signal_dependent for model in self.noise):
            reasons.append("the noise is not Gaussian")
        reasons += ["tiles are blended"] * self.tiled
        if reasons:
            text += f" This is approximate, as {' and '.join(reasons)}."
        if self.lenses:
            text += (
                " It holds for this PSF, and proves no detail beyond the optics' limit."
            )
        if len(self.releases) > 1:
            text += " Each tile keeps that under the noise model of its own release."
        return text

    def noise_found(self, exact: bool = False) -> list[str]:
        return sentences.noise_found(
            self.noise, self.settings.fits_noise, self.names, exact
        )

    def _promise(self) -> list[str]:
        """Return the guarantee in plain words, which claim no more than it does."""
        if text := self._without_promise():
            return [text]
        settings = self.settings
        what = (
            "beyond your threshold" if settings.threshold else "clearly from that noise"
        )
        if self.lenses:
            return [
                "Blurred again, the result agrees with the data.",
                "Detail finer than the optics can show is a best guess, and need not be real.",
            ]
        return [
            f"Whatever stands out {what} was kept"
            + ", apart from the camera's own defects" * self._corrected()
            + ".",
            "Fainter detail is a best guess."
            if settings.refine
            else "The rest was flattened as far as the data allow.",
        ]

    def in_words(self) -> list[str]:
        """Return the summary, one sentence or two at a time."""
        several = [f"{len(self.releases)} releases made this result."]
        return [
            *self.noise_found(),
            *dict.fromkeys(
                f"Deconvolved with {lens.description}." for lens in self.lenses
            ),
            *self._promise(),
            *self._hot_pixels(many=False),
            *several * (len(self.releases) > 1),
        ]

    def summary(self) -> str:
        """Return what was found and what was kept, for a reader with no statistics."""
        return " ".join(self.in_words())
