"""What a run did, and what it guarantees."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from napari_mind.core.convergence import Convergence, convergence_notices
from napari_mind.core.notices import Notice, Remedy, counted, percent, warn
from napari_mind.core.settings import Settings
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.denoising.guarantee import Guarantee, rounded_up
from napari_mind.denoising.learning.testing import ModelFit, misfits, uses
from napari_mind.denoising.methods import Methods
from napari_mind.multiscale.bounds import Bounds
from napari_mind.noise import sentences
from napari_mind.noise.audit import Audit
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sentences import noise_notice


@dataclass(frozen=True)
class Report:
    """What a run found, and what its result guarantees. `denoise_file` returns one.

    Attributes
    ----------
    settings
        The settings that the run used.
    noise
        The noise model of each channel.
    thresholds
        The threshold of the multiscale test for each channel, in units of sigma.
    tiled
        Whether the jointly denoised axes were cut into overlapping tiles.
    convergence
        How the solver ended: the number of `tiles`, how many of them are `unconverged`, the
        largest number of `iterations`, and the largest `constraint_gap`.
    audit
        For each channel, what the tiles showed about the noise model and about hot pixels.
    plane_pixels
        The number of pixels in one plane.
    releases
        For a file, the releases of napari-mind that worked on it, in order.
    names
        The channels' names, where they are known.
    lenses
        For a deconvolution, the deconvolution parameters of each channel.
    rounded_to
        The type that the result was rounded to, or "" if it was stored as float32.
    restarted
        Whether tiles that an earlier release had finished had to be solved again.
    model_fits
        With a learned model, the outcome of testing it on each channel.
    """

    settings: Settings
    noise: tuple[NoiseModel, ...]
    thresholds: tuple[float, ...]
    tiled: bool
    convergence: Convergence
    _guarantee: Guarantee = field(repr=False, compare=False)
    audit: Audit = ()
    plane_pixels: int = 0
    releases: tuple[str, ...] = ()
    names: Sequence[str] = ()
    lenses: tuple[DeconvolutionParameters, ...] = ()
    rounded_to: str = ""
    restarted: bool = False
    model_fits: tuple[ModelFit, ...] = ()

    def warn(self) -> None:
        """Issue each of the run's `warnings` as a Python warning.

        The warning points at the line that called the function which calls this.
        """
        warn(self.warnings(), 4)

    def warnings(self) -> list[Notice]:
        """Return the run's warnings as sentences.

        Returns
        -------
        list of str
            One text for each problem: a solver that did not converge, a noise model in doubt,
            many hot pixels, a learned model that does not fit, or a setting that has no
            effect.
        """
        return [
            *convergence_notices(self.convergence),
            *self._noise_warnings(),
            *misfits(self.model_fits, self.names),
            *self.settings.idle(),
        ]

    def _subject(self, number: int) -> str:
        return sentences.subjects(len(self.noise), self.names)[number]

    def _noise_warnings(self) -> list[Notice]:
        found = sentences.sample_notices(self.noise, self.settings, self.names)
        for number, findings in enumerate(self.audit):
            cause = findings.doubt(self.settings.fits_noise)
            if cause and not self.noise[number].doubt:
                found.append(sentences.in_doubt(self._subject(number), cause))
        return found + self._hot_pixels(many=True)

    def _hot_pixels(self, many: bool) -> list[Notice]:
        """Return a sentence for each channel with many hot pixels, or with only a few."""
        return [
            noise_notice(
                f"In {self._subject(number)}, about {counted(count, 'hot pixel')} per plane "
                "stood out from the noise. The result keeps such pixels.",
                Remedy.REMOVE_DEFECTS,
            )
            for number, findings in enumerate(self.audit)
            if not self.settings.removes_defects
            and findings.many_hot(self.plane_pixels) == many
            # If the noise model is wrong, ordinary pixels can look hot.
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
        return mapped or self.settings.removes_defects

    @property
    def bounds(self) -> tuple[Bounds, ...]:
        """For each channel, the enforced bounds in units of sigma.

        Each is a dict by the size of the tested pattern, such as "edge 4" or "level 2".
        """
        return self._guarantee.bounds

    def guarantee(self) -> str:
        """Return the exact guarantee of this run.

        Returns
        -------
        str
            What was tested, the bounds that the residual meets, and the limits of the claim.
        """
        said = [self._guarantee.text(self.names)]
        if self.rounded_to and any(self.bounds):
            said.append(
                f"This describes the result before it was rounded to {self.rounded_to}, "
                "and rounding can make it exceed the bounds."
            )
        if len(self.releases) > 1 and any(self.bounds):
            said.append(
                "Tiles that an earlier release made have that release's noise model and bounds."
            )
        return " ".join(said)

    @property
    def methods_by_topic(self) -> list[list[str]]:
        """The sentences of `methods`, as one list for each topic."""
        return Methods(
            self._guarantee, self.names, self.rounded_to, self.model_fits
        ).topics()

    def methods(self) -> str:
        """Return a paragraph for the methods section of a paper.

        Returns
        -------
        str
            What was done, what is guaranteed, and what to cite.
        """
        return " ".join(text for topic in self.methods_by_topic for text in topic)

    def noise_found(self, exact: bool = False) -> list[str]:
        """Describe the noise of each channel.

        Parameters
        ----------
        exact
            Give the noise model's parameters, instead of one rounded noise level.

        Returns
        -------
        list of str
            One sentence for each channel.
        """
        return sentences.noise_found(
            self.noise, self.settings.fits_noise, self.names, exact
        )

    def _promise(self) -> list[str]:
        """Return the guarantee in plain words, which claim no more than it does."""
        if text := self._without_promise():
            return [text]
        settings = self.settings
        apart = ", apart from the camera's own defects" if self._corrected() else ""
        if self.lenses:
            error = self.convergence.model_error
            more = f" and {percent(error)} of the signal" if error else ""
            return [
                "Blurred again, the result agrees with the data to within the "
                f"noise{more}{apart}.",
                "Detail that is finer than the optics can resolve is an estimate, and may "
                "not be real.",
            ]
        what = "clearly from that noise"
        if settings.threshold:
            widest = max(bound for one in self.bounds for bound in one.values())
            what = f"by more than {rounded_up(widest)} times that noise"
        return [
            f"Whatever stands out {what} was kept{apart}.",
            "Fainter detail is a best guess."
            if settings.refine
            else "Everything else was flattened as far as the data allow.",
        ]

    def in_words(self) -> list[str]:
        """Return the `summary` in parts.

        Returns
        -------
        list of str
            Each part has one or two sentences.
        """
        again = [
            "An earlier release had begun this job with another PSF, so all tiles were "
            "solved again."
        ]
        several = [f"{len(self.releases)} releases of napari-mind made this result."]
        return [
            *self.noise_found(),
            *dict.fromkeys(
                f"Deconvolved with {parameters.description}."
                for parameters in self.lenses
            ),
            *uses(self.model_fits, self.names),
            *self._promise(),
            *self._hot_pixels(many=False),
            *several * (len(self.releases) > 1),
            *again * self.restarted,
        ]

    def summary(self) -> str:
        """Return what was found and what was kept, for a reader who knows no statistics.

        Returns
        -------
        str
            A few plain sentences. `guarantee` gives the exact statement.
        """
        return Notice(*self.in_words())
