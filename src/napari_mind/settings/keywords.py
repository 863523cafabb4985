"""The settings as typed keywords, written by `scripts/keywords.py`."""

from collections.abc import Sequence
from typing import TypedDict

from napari_mind.base.arrays import Array
from napari_mind.dictionaries import Dictionary
from napari_mind.learned.model import GivenModel
from napari_mind.noise.model import NoiseModel
from napari_mind.optics import GivenPsf
from napari_mind.regularizers import AnyRegularizer


class DenoiseKeywords(TypedDict, total=False):
    refine: bool
    """Give the best picture inside the confidence set, not the strict estimator.
    Default: True."""
    strength: float
    """From 0 (no noise is removed) through 1 (least expected error) to 2 (clearly
    smoother). With a PSF, 0 still deconvolves, and puts back the noise that denoising
    would remove. It has no effect on the strict estimator. Default: 1.0."""
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.5."""
    axes: str | None
    """The image's axes, as letters of TCZYXS (S is RGB colour)."""
    joint_axes: str | None
    """The axes denoised together: YX is plane by plane, TYX or TZYX across time. Z, Y
    and X unless given."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. A PSF needs it in micrometres, unless that is an
    array. Otherwise only the ratios matter, and only to the strict estimator."""
    psf: GivenPsf | None
    """Deconvolve with this point-spread function: an array on the image's grid, a file
    or a Microscope; or a list with one for each channel."""
    model: GivenModel | None
    """A model of this kind of specimen, from learn, or its file. It is tested on the
    image first, and used only as far as it helps."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to remove hot pixels, and in a stack the pattern that is fixed to the
    sensor. The guarantee then refers to the corrected data. Default: 'keep'."""
    dictionary: str | Dictionary
    """The patterns that the residual is tested for. wavelets:db4 picks a family.
    Default: 'cubes'."""
    regularizer: str | AnyRegularizer
    """The strict estimator's measure of roughness. h1.5 is the Sobolev seminorm of
    order 1.5. Default: 'tv'."""
    solver: str
    """The strict estimator's algorithm. Default: 'chambolle-pock'."""
    threshold: float | None
    """The threshold, in units of sigma. Calibrated for alpha unless given."""
    tolerance: float
    """Stop once the constraint gap and the objective's excess are this small. Default:
    0.01."""
    max_iterations: int
    """Give up, with a warning, after this many iterations. Default: 20000."""
    tile: int | Sequence[int] | Array | None
    """The tile edge in pixels: one number, or one per joint axis. Automatic unless
    given."""


class SolveKeywords(TypedDict, total=False):
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.5."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. A PSF needs it in micrometres, unless that is an
    array. Otherwise only the ratios matter, and only to the strict estimator."""
    psf: GivenPsf | None
    """Deconvolve with this point-spread function: an array on the image's grid, a file
    or a Microscope; or a list with one for each channel."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to remove hot pixels, and in a stack the pattern that is fixed to the
    sensor. The guarantee then refers to the corrected data. Default: 'keep'."""
    dictionary: str | Dictionary
    """The patterns that the residual is tested for. wavelets:db4 picks a family.
    Default: 'cubes'."""
    regularizer: str | AnyRegularizer
    """The strict estimator's measure of roughness. h1.5 is the Sobolev seminorm of
    order 1.5. Default: 'tv'."""
    solver: str
    """The strict estimator's algorithm. Default: 'chambolle-pock'."""
    threshold: float | None
    """The threshold, in units of sigma. Calibrated for alpha unless given."""
    tolerance: float
    """Stop once the constraint gap and the objective's excess are this small. Default:
    0.01."""
    max_iterations: int
    """Give up, with a warning, after this many iterations. Default: 20000."""


class CheckKeywords(TypedDict, total=False):
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.05."""
    axes: str | None
    """The image's axes, as letters of TCZYXS (S is RGB colour)."""
    joint_axes: str | None
    """The axes denoised together: YX is plane by plane, TYX or TZYX across time. Z, Y
    and X unless given."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. A PSF needs it in micrometres, unless that is an
    array. Otherwise only the ratios matter, and only to the strict estimator."""
    psf: GivenPsf | None
    """Deconvolve with this point-spread function: an array on the image's grid, a file
    or a Microscope; or a list with one for each channel."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to remove hot pixels, and in a stack the pattern that is fixed to the
    sensor. The guarantee then refers to the corrected data. Default: 'keep'."""
    dictionary: str | Dictionary
    """The patterns that the residual is tested for. wavelets:db4 picks a family.
    Default: 'cubes'."""
    threshold: float | None
    """The threshold, in units of sigma. Calibrated for alpha unless given."""
    max_iterations: int
    """Give up, with a warning, after this many iterations. Default: 20000."""
    tile: int | Sequence[int] | Array | None
    """The tile edge in pixels: one number, or one per joint axis. Automatic unless
    given."""


class EvidenceKeywords(TypedDict, total=False):
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.05."""
    axes: str | None
    """The image's axes, as letters of TCZYXS (S is RGB colour)."""
    joint_axes: str | None
    """The axes denoised together: YX is plane by plane, TYX or TZYX across time. Z, Y
    and X unless given."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. A PSF needs it in micrometres, unless that is an
    array. Otherwise only the ratios matter, and only to the strict estimator."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to remove hot pixels, and in a stack the pattern that is fixed to the
    sensor. The guarantee then refers to the corrected data. Default: 'keep'."""
    threshold: float | None
    """The threshold, in units of sigma. Calibrated for alpha unless given."""
    tile: int | Sequence[int] | Array | None
    """The tile edge in pixels: one number, or one per joint axis. Automatic unless
    given."""


class MeasureKeywords(TypedDict, total=False):
    axes: str | None
    """The image's axes, as letters of TCZYXS (S is RGB colour)."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""


class SpotsKeywords(TypedDict, total=False):
    axes: str | None
    """The image's axes, as letters of TCZYXS (S is RGB colour)."""
    joint_axes: str | None
    """The axes denoised together: YX is plane by plane, TYX or TZYX across time. Z, Y
    and X unless given."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. A PSF needs it in micrometres, unless that is an
    array. Otherwise only the ratios matter, and only to the strict estimator."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""
    tile: int | Sequence[int] | Array | None
    """The tile edge in pixels: one number, or one per joint axis. Automatic unless
    given."""


class LearnKeywords(TypedDict, total=False):
    axes: str | None
    """The image's axes, as letters of TCZYXS (S is RGB colour)."""
    joint_axes: str | None
    """The axes denoised together: YX is plane by plane, TYX or TZYX across time. Z, Y
    and X unless given."""
    sigma: float | None
    """The level of white Gaussian noise, in the image's units. Estimated unless
    given."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to remove hot pixels, and in a stack the pattern that is fixed to the
    sensor. The guarantee then refers to the corrected data. Default: 'keep'."""
