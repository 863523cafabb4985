"""The settings as typed keywords, written by `scripts/keywords.py`."""

from collections.abc import Sequence
from typing import TypedDict

from napari_mind.core.arrays import Array
from napari_mind.deconvolution.optics import GivenPsf
from napari_mind.denoising.learning.model import GivenModel
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.regularizers import AnyRegularizer
from napari_mind.noise.model import NoiseModel


class DenoiseKeywords(TypedDict, total=False):
    refine: bool
    """Return the best picture that meets the guarantee. Otherwise the result is the
    smoothest such image (the strict estimator). Default: True."""
    strength: float
    """How strongly to denoise, from 0 to 2. At 0 no noise is removed, 1 has the least
    expected error, and 2 is clearly smoother. With a PSF, 0 still deconvolves, but
    keeps the noise that denoising would remove. The strict estimator ignores it.
    Default: 1.0."""
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.5."""
    axes: str | None
    """One letter for each axis of the image, in order: T time, C channel, Z depth, Y,
    X, and S for RGB colour."""
    joint_axes: str | None
    """The axes that are processed together. YX takes each plane alone, and TYX or TZYX
    also uses neighbouring frames. By default they are Z, Y and X."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. With a PSF from a file or a microscope, give it
    in micrometres. Otherwise only the ratios matter, and only for the strict
    estimator."""
    psf: GivenPsf | None
    """Deconvolve with this point-spread function (PSF). Give an array with the image's
    voxel size, a file or a Microscope, or a list with one for each channel."""
    model: GivenModel | None
    """A model that was learned from this kind of specimen, or its file. The model is
    first tested on the image, and is used only as far as it helps."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to keep or remove hot pixels and, in a stack, the sensor's fixed pattern.
    If they are removed, the guarantee refers to the corrected data. Default: 'keep'."""
    dictionary: str | Dictionary
    """The patterns that the residual (the data minus the result) is tested for. To
    choose a wavelet family, write for example wavelets:db4. Default: 'cubes'."""
    regularizer: str | AnyRegularizer
    """How the strict estimator measures roughness. tv is total variation, and h1.5, for
    example, is the Sobolev seminorm of order 1.5. Default: 'tv'."""
    solver: str
    """The strict estimator's algorithm. Default: 'chambolle-pock'."""
    threshold: float | None
    """The threshold of the multiscale test, in units of sigma. By default it is
    calibrated for alpha."""
    tolerance: float
    """The solver stops once the result exceeds its bounds, and the least possible
    roughness, by no more than this share. Default: 0.01."""
    max_iterations: int
    """The solver stops with a warning after this many iterations. Default: 20000."""
    tile: int | Sequence[int] | Array | None
    """The size of the tiles that a large image is cut into, in pixels. Give one number,
    or one for each joint axis. By default it is chosen automatically."""


class SolveKeywords(TypedDict, total=False):
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.5."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. With a PSF from a file or a microscope, give it
    in micrometres. Otherwise only the ratios matter, and only for the strict
    estimator."""
    psf: GivenPsf | None
    """Deconvolve with this point-spread function (PSF). Give an array with the image's
    voxel size, a file or a Microscope, or a list with one for each channel."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to keep or remove hot pixels and, in a stack, the sensor's fixed pattern.
    If they are removed, the guarantee refers to the corrected data. Default: 'keep'."""
    dictionary: str | Dictionary
    """The patterns that the residual (the data minus the result) is tested for. To
    choose a wavelet family, write for example wavelets:db4. Default: 'cubes'."""
    regularizer: str | AnyRegularizer
    """How the strict estimator measures roughness. tv is total variation, and h1.5, for
    example, is the Sobolev seminorm of order 1.5. Default: 'tv'."""
    solver: str
    """The strict estimator's algorithm. Default: 'chambolle-pock'."""
    threshold: float | None
    """The threshold of the multiscale test, in units of sigma. By default it is
    calibrated for alpha."""
    tolerance: float
    """The solver stops once the result exceeds its bounds, and the least possible
    roughness, by no more than this share. Default: 0.01."""
    max_iterations: int
    """The solver stops with a warning after this many iterations. Default: 20000."""


class CheckKeywords(TypedDict, total=False):
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.05."""
    axes: str | None
    """One letter for each axis of the image, in order: T time, C channel, Z depth, Y,
    X, and S for RGB colour."""
    joint_axes: str | None
    """The axes that are processed together. YX takes each plane alone, and TYX or TZYX
    also uses neighbouring frames. By default they are Z, Y and X."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. With a PSF from a file or a microscope, give it
    in micrometres. Otherwise only the ratios matter, and only for the strict
    estimator."""
    psf: GivenPsf | None
    """Deconvolve with this point-spread function (PSF). Give an array with the image's
    voxel size, a file or a Microscope, or a list with one for each channel."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to keep or remove hot pixels and, in a stack, the sensor's fixed pattern.
    If they are removed, the guarantee refers to the corrected data. Default: 'keep'."""
    dictionary: str | Dictionary
    """The patterns that the residual (the data minus the result) is tested for. To
    choose a wavelet family, write for example wavelets:db4. Default: 'cubes'."""
    threshold: float | None
    """The threshold of the multiscale test, in units of sigma. By default it is
    calibrated for alpha."""
    max_iterations: int
    """The solver stops with a warning after this many iterations. Default: 20000."""
    tile: int | Sequence[int] | Array | None
    """The size of the tiles that a large image is cut into, in pixels. Give one number,
    or one for each joint axis. By default it is chosen automatically."""


class EvidenceKeywords(TypedDict, total=False):
    alpha: float
    """The guarantee holds with probability 1 - alpha. Default: 0.05."""
    axes: str | None
    """One letter for each axis of the image, in order: T time, C channel, Z depth, Y,
    X, and S for RGB colour."""
    joint_axes: str | None
    """The axes that are processed together. YX takes each plane alone, and TYX or TZYX
    also uses neighbouring frames. By default they are Z, Y and X."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. With a PSF from a file or a microscope, give it
    in micrometres. Otherwise only the ratios matter, and only for the strict
    estimator."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to keep or remove hot pixels and, in a stack, the sensor's fixed pattern.
    If they are removed, the guarantee refers to the corrected data. Default: 'keep'."""
    threshold: float | None
    """The threshold of the multiscale test, in units of sigma. By default it is
    calibrated for alpha."""
    tile: int | Sequence[int] | Array | None
    """The size of the tiles that a large image is cut into, in pixels. Give one number,
    or one for each joint axis. By default it is chosen automatically."""


class MeasureKeywords(TypedDict, total=False):
    axes: str | None
    """One letter for each axis of the image, in order: T time, C channel, Z depth, Y,
    X, and S for RGB colour."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""


class SpotsKeywords(TypedDict, total=False):
    axes: str | None
    """One letter for each axis of the image, in order: T time, C channel, Z depth, Y,
    X, and S for RGB colour."""
    joint_axes: str | None
    """The axes that are processed together. YX takes each plane alone, and TYX or TZYX
    also uses neighbouring frames. By default they are Z, Y and X."""
    spacing: Sequence[float] | Array | None
    """The voxel size along each axis. With a PSF from a file or a microscope, give it
    in micrometres. Otherwise only the ratios matter, and only for the strict
    estimator."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""
    tile: int | Sequence[int] | Array | None
    """The size of the tiles that a large image is cut into, in pixels. Give one number,
    or one for each joint axis. By default it is chosen automatically."""


class LearnKeywords(TypedDict, total=False):
    axes: str | None
    """One letter for each axis of the image, in order: T time, C channel, Z depth, Y,
    X, and S for RGB colour."""
    joint_axes: str | None
    """The axes that are processed together. YX takes each plane alone, and TYX or TZYX
    also uses neighbouring frames. By default they are Z, Y and X."""
    sigma: float | None
    """The standard deviation of white Gaussian noise, in the image's units. By default
    the noise is estimated from the image."""
    noise: str | NoiseModel | Sequence[NoiseModel]
    """The kind of noise model to fit, unless sigma is given. Default: 'auto'."""
    defects: str
    """Whether to keep or remove hot pixels and, in a stack, the sensor's fixed pattern.
    If they are removed, the guarantee refers to the corrected data. Default: 'keep'."""
