"""The exact statement of what a run enforced.

Each method of `Guarantee` gives the sentences on one topic. `_sentences` lists them in
the order in which they are read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from napari_mind.core.arrays import ROUNDING
from napari_mind.core.convergence import Convergence
from napari_mind.core.notices import counted, percent
from napari_mind.core.settings import Settings
from napari_mind.deconvolution.observation import (
    leaves_out_hot_pixels,
    signal_window,
)
from napari_mind.deconvolution.parameters import DeconvolutionParameters
from napari_mind.multiscale.bounds import Bounds, bounds_of, cube_edges
from napari_mind.multiscale.confidence import ChannelCriterion
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.dictionaries.cubes import Cubes, DyadicCubes
from napari_mind.multiscale.dictionaries.wavelets import Wavelets
from napari_mind.noise.defects import REMOVABLE
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sentences import subjects
from napari_mind.running.grid import Grid

_BOXES = {1: "interval", 2: "square"}


@dataclass(frozen=True)
class Guarantee:
    """The test that a run set up, and how closely its solver met it."""

    criteria: ImageCriteria
    grid: Grid
    convergence: Convergence
    #: One for each channel, if the image was deconvolved.
    deconvolution: tuple[DeconvolutionParameters, ...]

    @property
    def settings(self) -> Settings:
        return self.criteria.settings

    @property
    def overshoot(self) -> float:
        """The largest share by which a coefficient exceeds the bound that the solver had."""
        return max(self.convergence.constraint_gap, 0.0)

    @cached_property
    def bounds(self) -> tuple[Bounds, ...]:
        """For each channel, the bounds that no coefficient exceeds, or none if untested."""
        layout, scale = self.criteria.layout, 1 + self.overshoot
        return tuple(
            {
                name: scale * aim
                for name, aim in bounds_of(one, layout, self.grid).items()
            }
            if one.noise.kind != "none" and math.isfinite(scale)
            else {}
            for one in self.criteria.channels
        )

    def text(self, names: Sequence[str] = ()) -> str:
        channels = self.criteria.channels
        called = subjects(len(channels), names)
        tested = [number for number, bounds in enumerate(self.bounds) if bounds]
        if not tested:
            failed = self.convergence.unconverged
            return (
                "No guarantee holds." if failed else "The image is returned as it is."
            )
        statements = [self._sentences(number) for number in tested]
        untested = [
            f"No noise was found in {subject}, so it is returned as it is, untested."
            for number, subject in enumerate(called)
            if number not in tested
        ]
        return " ".join(
            [merge_channel_texts(statements, [called[n] for n in tested]), *untested]
        )

    def _sentences(self, number: int) -> list[str]:
        criterion, bounds = self.criteria.channels[number], self.bounds[number]
        return [
            *self._failure(),
            *self._residual(criterion.noise),
            *self._corrections(criterion.noise),
            *self._coefficients(criterion.dictionary, bounds),
            *_limits(criterion.dictionary, bounds),
            *self._threshold(criterion),
            *self._roughness(criterion.noise),
            *self._tiles(),
            *self._psf(number),
        ]

    def _failure(self) -> list[str]:
        if not self.convergence.unconverged:
            return []
        return [
            "No guarantee holds, because the run did not converge.",
            "The following sentences only describe where it stopped.",
        ]

    def _residual(self, noise: NoiseModel) -> list[str]:
        """Say what is tested, and what sigma is."""
        result = "the result" + (" blurred with the PSF" if self.deconvolution else "")
        if not noise.signal_dependent:
            said = [
                f"The residual is the data minus {result}, in units of sigma.",
                "Sigma is each pixel's value in the map of sigma."
                if noise.mapped
                else f"Sigma is {noise.sigma:.6g}.",
            ]
        else:
            said = self._stabilised_residual(noise.uniform(), result)
        letters = [a for a in noise.levels if a in self.criteria.layout.axes]
        if letters:
            said.append(
                "Each plane's residual is also divided by the square root of the noise "
                f"model's level for that plane's position along {_listed(letters)}."
            )
        keeps_hot = self.settings.refine and not (
            self.settings.removes_defects or self.deconvolution
        )
        return [
            *said,
            "The residual counts as zero at pixels that are NaN or infinite, and in "
            "constant areas such as padding or saturation"
            + (
                ", and at hot pixels, which are returned as they are"
                if keeps_hot
                else ""
            )
            + ".",
        ]

    def _stabilised_residual(self, model: NoiseModel, result: str) -> list[str]:
        if model.curve:
            fits = "follows the noise model's curve, whose slope is the gain"
        else:
            # Here the variance reaches zero, but at most 8 times the read noise under the
            # offset.
            darkest = model.offset - model.read_noise * min(
                model.read_noise / model.gain, 8
            )
            fits = (
                f"is for {model.gain:.6g} counts per photon, an offset of {model.offset:.6g} "
                f"and a read noise of {model.read_noise:.6g}, and is a straight line below "
                f"{darkest:.6g}"
            )
        said = [
            "The residual is the data after the generalised Anscombe transform, minus the "
            f"mean that the transformed data would have if {result} were the ground truth, "
            "so it is in units of sigma.",
            f"The transform {fits}.",
        ]
        if not self.settings.refine:
            return said
        return [
            *said,
            f"A second, untransformed residual is the data minus {result}, divided by the "
            "square root of a variance: the noise's variance at that intensity plus 3/8 of "
            "the squared gain.",
            "A coefficient exceeds its bound only if it does so in both residuals, with "
            "the same sign.",
        ]

    def _corrections(self, noise: NoiseModel) -> list[str]:
        """Say how the tested data differ from the raw data."""
        said = []
        if noise.camera_mapped:
            said.append(
                "The data are first corrected to the camera's mean gain and offset, and "
                "each pixel's residual is rescaled for its own read noise, at the mean "
                "intensity of the 5 x 5 pixels around it."
            )
        if self.settings.removes_defects:
            pattern = (
                "the sensor's fixed pattern is subtracted and " if noise.pattern else ""
            )
            said.append(
                f"The data are tested after {pattern}isolated hot or dead pixels are "
                f"replaced by the median of their neighbours, if they lie over {REMOVABLE} "
                "sigma from that median."
            )
        return said

    def _coefficients(self, dictionary: Dictionary, bounds: Bounds) -> list[str]:
        """Say which places and scales are tested."""
        layout = self.criteria.layout
        axes, box = layout.joint_letters, _BOXES.get(len(layout.joint), "cube")
        if type(dictionary) is Wavelets:
            levels = len(bounds) - 1
            return [
                f"The coefficients are those of the residual's {dictionary.family} wavelet "
                f"transform in {axes}, with {counted(levels, 'level')}, where a "
                "wavelet is cut at the border and normalised again."
            ]
        if type(dictionary) not in (Cubes, DyadicCubes):
            return [
                "The coefficients are the residual's inner products with the unit-norm "
                f"atoms of the dictionary {type(dictionary).__name__} in {axes}."
            ]
        edges = cube_edges(dictionary, len(bounds))
        sizes = _listed([str(edge) for edge in edges], "or")
        if len(edges) > 3 and edges == list(range(1, len(edges) + 1)):
            sizes = f"1 to {edges[-1]}"
        if type(dictionary) is DyadicCubes:
            where = "that starts at a multiple of its edge, cut at the border"
        else:
            thin = min(layout.volume_shape) < edges[-1]
            where = "at every position" + (
                ", flattened to fit a shorter axis" if thin else ""
            )
        return [
            f"A coefficient is the residual's sum over one {box} in {axes}, divided by the "
            "square root of its number of pixels.",
            f"The test covers each {box} with an edge of {sizes} pixels {where}.",
        ]

    def _threshold(self, criterion: ChannelCriterion) -> list[str]:
        """Say where the bounds come from, and how likely the ground truth meets them."""
        settings, noise = self.settings, criterion.noise
        tail = "hot pixels that may be left, or a long tail of the noise"
        removed = self.settings.removes_defects
        causes = {
            "the noise's correlation": any(criterion.correlation),
            tail if removed else "the noise's long tail": (criterion.tail_excess),
            "the offsets of the camera's rows and columns": (
                noise.lines or (any(noise.pattern[1:]) and not removed)
            ),
            "what may be left of the fixed pattern": noise.pattern and removed,
            f"the solver's overshoot of {rounded_up(100 * self.overshoot, 2)}%": (
                self.overshoot > ROUNDING
            ),
        }
        said, found = [], [f"for {cause}" for cause, holds in causes.items() if holds]
        if found or settings.threshold:
            whose = "your" if settings.threshold else "the calibrated"
            adjusted = f", adjusted {_listed(found)}" if found else ""
            said.append(
                f"The bound is {whose} threshold of {criterion.threshold:.4g}{adjusted}."
            )
        if settings.threshold or self.convergence.unconverged:
            return said
        layout = self.criteria.layout
        several = math.prod(layout.shape) > math.prod(layout.volume_shape)
        part = {1: "line", 2: "plane"}.get(len(layout.joint), "volume")
        where = f" in any one {part}" if several else ""
        said.append(
            f"Pure noise exceeds the bound{where} with a "
            f"probability of at most about alpha = {settings.alpha:g}, so a larger alpha "
            "keeps the result closer to the data."
        )
        doubts = {
            "the noise model is estimated": settings.fits_noise,
            "the noise is not Gaussian": noise.signal_dependent,
        }
        if reasons := [reason for reason, holds in doubts.items() if holds]:
            said.append(f"The probability is approximate, as {_listed(reasons)}.")
        return said

    def _roughness(self, noise: NoiseModel) -> list[str]:
        if self.settings.refine or self.convergence.unconverged:
            return []
        deconvolved = bool(self.deconvolution)
        what = "each tile" if self.grid.tiled else "the result"
        scale = (
            " after the transform" if noise.signal_dependent and not deconvolved else ""
        )
        images = "non-negative images" if deconvolved else "images"
        return [
            f"Of all {images} that pass with no overshoot, "
            f"{what} has the least roughness{scale}, to within about "
            f"{100 * self.settings.tolerance:g}%.",
            "So the ground truth, if it passes, is at least as rough.",
        ]

    def _tiles(self) -> list[str]:
        grid, layout = self.grid, self.criteria.layout
        if not grid.tiled:
            return []
        second = tuple(min(count - 1, 1) for count in grid.counts)
        parts = zip(grid.core(second), grid.support(second), strict=True)
        seam = max(core.start - support.start for core, support in parts)
        size = " x ".join(map(str, layout.of_joint(grid.tile)))
        blurred = " plus the PSF's radius" if self.deconvolution else ""
        return [
            f"Each tile of {size} pixels was tested on its own, with a margin of "
            f"{max(grid.halo)}.",
            f"Tiles are then blended, so the bounds are only approximate within {seam} "
            f"pixels{blurred} of a border between tiles.",
        ]

    def _psf(self, number: int) -> list[str]:
        if not self.deconvolution:
            return []
        parameters = self.deconvolution[number]
        error = self.convergence.model_error
        said = [
            "The blurred result includes intensity that the result itself does not show, "
            "which is estimated outside the image and at pixels whose residual counts as "
            "zero.",
            "The residual also counts as zero at saturated pixels"
            + (" and isolated hot pixels" if leaves_out_hot_pixels(parameters) else "")
            + ".",
        ]
        if parameters.far:
            said.append(
                f"The PSF's far part, which holds {percent(1 - parameters.near_share)} of "
                "its intensity, is applied to a first estimate in bins of "
                f"{parameters.far.binning} x {parameters.far.binning} pixels, so the blur is "
                "approximate."
            )
        if error:
            box = " x ".join(map(str, signal_window(parameters)))
            said.append(
                "To allow for an error in the PSF, each pixel's residual may first be "
                f"changed by up to {percent(error)} of the signal, where the signal is the "
                f"brightest value of the blurred result in the {box} pixels around that "
                f"pixel, minus an offset of {parameters.offset:.6g}, and is at least one "
                "sigma."
            )
        return [
            *said,
            "All this holds for this PSF, and proves no detail beyond the resolution limit "
            "of the optics.",
        ]


def _limits(dictionary: Dictionary, bounds: Bounds) -> list[str]:
    numbers = {name: rounded_up(bound) for name, bound in bounds.items()}
    least, most = (pick(numbers.values(), key=float) for pick in (min, max))
    lead = "No coefficient's magnitude exceeds"
    if least == most:
        return [f"{lead} {most} sigma."]
    if type(dictionary) not in (Cubes, DyadicCubes, Wavelets):
        return [f"{lead} its band's bound, which is from {least} to {most} sigma."]
    sizes = [
        f"{number} sigma for {'the ' if name == 'approximation' else ''}{name}"
        for name, number in numbers.items()
    ]
    return [f"{lead} {_listed(sizes)}."]


def rounded_up(value: float, digits: int = 3) -> str:
    """Format a bound with few digits. It is rounded up, so that it still holds."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return f"{math.ceil(value * (1 - ROUNDING) / unit) * unit:g}"


def _listed(items: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def merge_channel_texts(
    statements: Sequence[Sequence[str]], channels: Sequence[str]
) -> str:
    """Return one text: what holds for all channels, then the rest under each one's name."""
    shared = [
        said for said in statements[0] if all(said in other for other in statements)
    ]
    own = [" ".join(said for said in one if said not in shared) for one in statements]
    named = [
        f"For {name}: {text}" for name, text in zip(channels, own, strict=True) if text
    ]
    return " ".join([*shared, *named])
