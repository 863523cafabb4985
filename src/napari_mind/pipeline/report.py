"""What a run did, and what it guarantees."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from napari_mind.estimation.deconvolution.parameters import DeconvolutionParameters
from napari_mind.noise.audit import Audit
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline import sentences
from napari_mind.pipeline.bounds import Bounds
from napari_mind.pipeline.guarantee import Guarantee, rounded_up
from napari_mind.pipeline.learning import outcome
from napari_mind.pipeline.learning.outcome import ModelFit
from napari_mind.pipeline.methods import Methods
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
    _guarantee: Guarantee = field(repr=False, compare=False)
    #: What the tiles found, by channel, and the number of pixels in one plane.
    audit: Audit = ()
    plane_pixels: int = 0
    #: For a file: the releases that worked on it, in order.
    releases: tuple[str, ...] = ()
    #: The channels' names, where they are known.
    names: Sequence[str] = ()
    #: For a deconvolution, one for each channel.
    lenses: tuple[DeconvolutionParameters, ...] = ()
    #: For a file whose type holds less than float32: that type.
    rounded_to: str = ""
    #: For a file: whether an earlier release's unfinished tiles had to be solved again.
    restarted: bool = False
    #: For a learned model, one for each channel.
    model_fits: tuple[ModelFit, ...] = ()

    def warn(self) -> None:
        """Raise each warning at the line that called the caller of this."""
        sentences.warn_of_idle(self.settings, 4)
        sentences.warn_of_noise(self._noise_warnings(), 4)
        outcome.warn_of_misfits(self.model_fits, self.names, 4)
        self.convergence.warn(4)

    def warnings(self) -> list[str]:
        found = [self.convergence.complaint(), *self._noise_warnings()]
        found += outcome.misfits(self.model_fits, self.names)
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

    @property
    def bounds(self) -> tuple[Bounds, ...]:
        """For each channel, the enforced bounds in sigma, by the size of the atom."""
        return self._guarantee.bounds

    def guarantee(self) -> str:
        """Return the exact statement that holds for this very run."""
        said = [self._guarantee.text(self.names)]
        if self.rounded_to and any(self.bounds):
            said.append(
                f"This describes the result before it was rounded to {self.rounded_to}, "
                "which can take it past the bounds."
            )
        if len(self.releases) > 1 and any(self.bounds):
            said.append(
                "Tiles that an earlier release made follow its own noise model and bounds."
            )
        return " ".join(said)

    @property
    def methods_by_topic(self) -> list[list[str]]:
        return Methods(self._guarantee, self.names, self.rounded_to).topics()

    def methods(self) -> str:
        """Return a paragraph for a paper: what was done, what holds, and what to cite."""
        return " ".join(text for topic in self.methods_by_topic for text in topic)

    def noise_found(self, exact: bool = False) -> list[str]:
        return sentences.noise_found(
            self.noise, self.settings.fits_noise, self.names, exact
        )

    def _promise(self) -> list[str]:
        """Return the guarantee in plain words, which claim no more than it does."""
        if text := self._without_promise():
            return [text]
        settings = self.settings
        apart = ", apart from the camera's own defects" * self._corrected()
        if self.lenses:
            error = self.convergence.model_error
            more = f" and {sentences.percent(error)} of the signal" * bool(error)
            return [
                "Blurred again, the result agrees with the data to within the "
                f"noise{more}{apart}.",
                "Detail finer than the optics can show is a best guess, and need not be real.",
            ]
        what = "clearly from that noise"
        if settings.threshold:
            widest = max(bound for one in self.bounds for bound in one.values())
            what = f"by more than {rounded_up(widest)} times that noise"
        return [
            f"Whatever stands out {what} was kept{apart}.",
            "Fainter detail is a best guess."
            if settings.refine
            else "The rest was flattened as far as the data allow.",
        ]

    def in_words(self) -> list[str]:
        """Return the summary, one sentence or two at a time."""
        again = [
            "An earlier release had begun this job with another PSF, so all tiles were "
            "solved again."
        ]
        several = [f"{len(self.releases)} releases made this result."]
        return [
            *self.noise_found(),
            *dict.fromkeys(
                f"Deconvolved with {parameters.description}."
                for parameters in self.lenses
            ),
            *outcome.uses(self.model_fits, self.names),
            *self._promise(),
            *self._hot_pixels(many=False),
            *several * (len(self.releases) > 1),
            *again * self.restarted,
        ]

    def summary(self) -> str:
        """Return what was found and what was kept, for a reader with no statistics."""
        return " ".join(self.in_words())
