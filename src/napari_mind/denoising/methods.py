"""Writes the methods paragraph for a paper. It claims no more than the guarantee does."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version

from napari_mind.core.notices import percent
from napari_mind.deconvolution.optics import Psf
from napari_mind.deconvolution.optics.microscope import Microscope
from napari_mind.denoising.guarantee import Guarantee, rounded_up
from napari_mind.denoising.learning.testing import ModelFit
from napari_mind.noise.sentences import subjects

CITATION = (
    "Reference: del Alamo M, Li H, Munk A, Werner F. Variational multiscale nonparametric "
    "regression: algorithms and implementation. Algorithms 13(11):296, 2020."
)
_BRIGHTER = (
    "Light that the blur had spread outside the image was restored, which raises the total "
    "intensity."
)


@dataclass(frozen=True)
class Methods:
    run: Guarantee
    #: The channels' names, and the type that the result was rounded to, if there are any.
    names: Sequence[str] = ()
    rounded_to: str = ""
    model_fits: Sequence[ModelFit] = ()

    def topics(self) -> list[list[str]]:
        """Return the sentences on each topic. The topics are the same for every run."""
        if not any(self.run.bounds) and not self.run.convergence.unconverged:
            unchanged = "No noise was found, so the images were left as they were."
            return [[self._software()], [unchanged], [], [], [], [CITATION]]
        return [
            [self._software()],
            self._noise(),
            self._processing(),
            self._guarantee(),
            self._limits(),
            [CITATION],
        ]

    def _in(self, number: int) -> str:
        count = len(self.run.criteria.channels)
        if count == 1 and not any(self.names):
            return ""
        return f" in {subjects(count, self.names)[number]}"

    def _software(self) -> str:
        verb = "deconvolved" if self.run.deconvolution else "denoised"
        return (
            f"Images were {verb} with napari-mind {version('napari-mind')}, which implements "
            "the multiscale Nemirovski-Dantzig (MIND) constraint (del Alamo et al., 2020)."
        )

    def _noise(self) -> list[str]:
        how = (
            "was estimated from the raw data"
            if self.run.settings.fits_noise
            else "was given"
        )
        return [
            f"The noise model{self._in(number)} {how}: {model.describe()}."
            + (
                " It fitted the data poorly, so the test below is in doubt."
                if model.doubt
                else ""
            )
            for number, model in enumerate(self.run.criteria.noise)
        ]

    def _processing(self) -> list[str]:
        settings, criteria, said = self.run.settings, self.run.criteria, []
        if any(model.camera_mapped for model in criteria.noise):
            said.append(
                "Each pixel was first corrected for the camera's gain and offset."
            )
        if settings.removes_defects:
            said.append(
                "Hot pixels and any fixed pattern of the sensor were removed first."
            )
        if (
            settings.refine
            and not self.run.deconvolution
            and any(one.lines for one in criteria.channels)
        ):
            said.append(
                "The offsets of the camera's rows and columns were estimated and removed."
            )
        said.append(
            f"The axes {', '.join(criteria.layout.joint_letters)} were processed together"
            + (", in overlapping tiles" if self.run.grid.tiled else "")
            + "."
        )
        psfs = settings.given_psfs(len(criteria.channels))
        said += [
            f"The point-spread function (PSF){self._in(number)} was {self._origin(psf)}."
            for number, psf in enumerate(psfs)
        ]
        if not settings.refine:
            name = settings.regularizer
            name = name if isinstance(name, str) else type(name).__name__
            said.append(
                f"The result is the smoothest image ({name}) that passes the test below."
            )
            return said
        first = (
            "The image was estimated by regularised deconvolution"
            if self.run.deconvolution
            else "The image was estimated by multiscale shrinkage, controlled by small "
            "neural networks that were trained only on simulated data"
        )
        said.append(f"{first} (strength {settings.strength:g}).")
        said += [
            f"The estimate{self._in(number)} was corrected by a U-Net that was trained only "
            f"on noisy images, and the correction was weighted by {fit.share:g} "
            "(Recorrupted-to-Recorrupted: Pang et al., CVPR 2021)."
            for number, fit in enumerate(self.model_fits)
            if fit.share
        ]
        return said

    def _origin(self, psf: Psf) -> str:
        """Say how a PSF was made, with all that is needed to compute it again."""
        if not isinstance(psf, Microscope):
            return psf.describe()
        layout, spacing = self.run.criteria.layout, self.run.settings.spacing or ()
        sizes = dict(zip(layout.axes, layout.per_axis("spacing", spacing), strict=True))
        letters = [letter for letter in "ZYX" if letter in layout.joint_letters]
        voxel = " x ".join(f"{sizes[letter]:.4g}" for letter in letters)
        index = psf.refractive_index
        return (
            f"computed as {psf.describe()}, "
            + (f"with an immersion index of {index:g}, " if index else "")
            + f"on a grid of {voxel} µm ({', '.join(letters)})"
        )

    def _guarantee(self) -> list[str]:
        run, settings = self.run, self.run.settings
        if run.convergence.unconverged:
            return ["The solver did not converge, so no guarantee holds."]
        result = "the reblurred result" if run.deconvolution else "the result"
        said = [
            f"The difference between the data and {result} was "
            "constrained to pass a test for noise at every position and tested scale"
            + ("" if settings.refine else ", up to the solver's tolerance")
            + "."
        ]
        if error := run.convergence.model_error:
            said.append(
                f"The test allowed {percent(error)} of the signal for the PSF's error."
            )
        if settings.threshold:
            widest = max(bound for one in run.bounds for bound in one.values())
            return [
                *said,
                f"Its bound was set by hand, to at most {rounded_up(widest)} sigma.",
            ]
        return [
            *said,
            f"The test's threshold was calibrated for alpha = {settings.alpha:g}, so that pure "
            f"noise passes with a probability of about {1 - settings.alpha:g} or more.",
            "Here alpha is not the error rate of a finding: a larger value makes the bound "
            "tighter, and keeps the result closer to the raw data.",
        ]

    def _limits(self) -> list[str]:
        said = []
        if any(one.far for one in self.run.deconvolution):
            said.append(_BRIGHTER)
        if self.run.grid.tiled:
            said.append("The bound is approximate where tiles were blended.")
        if self.rounded_to:
            said.append(f"The result was then rounded to {self.rounded_to}.")
        return [
            *said,
            "Detail that is not significant in the raw data is an estimate, and the "
            "intensities of faint structures are not preserved.",
        ]
