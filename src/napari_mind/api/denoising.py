"""The public functions that denoise, and those that prepare for it."""

import warnings
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from napari_mind.api.arguments import accepts, require_one_channel, warn_of_guess
from napari_mind.api.keywords import DenoiseKeywords, SolveKeywords
from napari_mind.core.arrays import MAX_JOINT_AXES
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import warn
from napari_mind.core.settings import Settings, positive
from napari_mind.core.sources import Source, as_source, is_lazy
from napari_mind.core.stack import Stack
from napari_mind.core.xarrays import labelled_stack
from napari_mind.deconvolution.optics import MeasuredPsf
from napari_mind.denoising.task import Denoise
from napari_mind.io.inputs import complete_input, prepare
from napari_mind.io.psfs import psfs_from_beads
from napari_mind.io.settings import settings_from
from napari_mind.multiscale.calibration import calibrated_threshold
from napari_mind.multiscale.choices import dictionary_for
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.multiscale.estimator import Solution
from napari_mind.noise.level import ESTIMATORS
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sampling import Sampler
from napari_mind.running.runner import InMemory, run


@accepts("denoise")
def denoise(
    image: Any, *, monitor: Monitor = SILENT, **settings: Unpack[DenoiseKeywords]
) -> Source:
    """Denoise an image or a stack of any size, or deconvolve it with a `psf`.

    Only the image is needed, because the noise is measured from it. What is removed passes a
    statistical test for noise. Z, Y and X are denoised together, and each frame and channel
    on its own. With `joint_axes="TYX"`, a movie is denoised across time, with motion
    correction. See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    image : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data: a NumPy, Dask or Zarr array of real numbers, an xarray, or what `read`
        returns. The last two bring their own axes and voxel size, and a file also its optics.
        A plain array is taken as X, YX or ZYX, unless `axes` names its axes, which may be in
        any order. The image is never changed.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    array of float32
        The result, with the image's shape and units. Dask input, such as a file from `read`,
        gives a lazy Dask array. The call itself then reads only a sample of limited size, to
        measure the noise.

    Raises
    ------
    TypeError
        If the image does not hold real numbers, or a keyword is unknown.
    ValueError
        If the axes do not fit the image, or a setting is out of range.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly, or the sensor has defects.
    ConvergenceWarning
        If the result does not pass the test, so that the guarantee does not hold.
    ModelWarning
        If a learned `model` does not fit the image, and is therefore not used.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(denoise(noisy).std() < 1)
    True
    """
    stack, chosen = complete_input(image, settings_from("denoise", settings))
    warn_of_guess(stack)
    prepared = prepare(Denoise, stack, chosen, monitor)
    task = Denoise.of(prepared, monitor)
    if is_lazy(image):
        warn(task.early_notices(prepared))
        return task.tiles(prepared).lazy()
    sink = InMemory(task.grid.shape)
    warn(run(task, prepared, sink, monitor).notices)
    return sink.pixels


@accepts("solve")
def solve(
    image: Any, *, monitor: Monitor = SILENT, **settings: Unpack[SolveKeywords]
) -> Solution:
    """Compute the strict MIND estimator of one array in memory.

    This is the smoothest image whose residual passes the test for noise. It minimises the
    regularizer `R(u)`, subject to `|<atom, u - image>| <= sigma * threshold` for every atom
    of the dictionary. With a `psf`, `u` is not negative, and the blurred `u` takes its place
    in the constraint. See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    image : array, shape ([T,] [Z,] [Y,] X)
        One channel of raw data. All of its axes are solved together. float64 is solved in
        float64, and every other type in float32.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    Solution
        Its `image` has the input's shape. Its other attributes say how closely the optimum
        was reached.

    Raises
    ------
    ValueError
        If the image has several channels or more than four axes, or if a setting is out of
        range.

    Warns
    -----
    ConvergenceWarning
        If the solver reaches `max_iterations` before its `tolerance`.
    NoiseWarning
        If the noise model fits the image badly.

    References
    ----------
    del Alamo, Li, Munk and Werner, Algorithms 13(11):296, 2020.

    Examples
    --------
    >>> import numpy as np
    >>> step = np.repeat([0.0, 9.0], 50) + np.random.default_rng(0).normal(size=100)
    >>> found = solve(step, sigma=1)
    >>> found.converged, found.lower_bound <= found.objective < 9
    (True, True)
    """
    stack, chosen = _one_volume(image, settings_from("solve", settings), "solve")
    warn_of_guess(stack, "call denoise with refine=False and axes=")
    joint = "".join(letter for letter in stack.axes if letter in "TZYX")
    chosen = replace(chosen, joint_axes=joint, tile=max(stack.data.shape), refine=False)
    prepared = prepare(Denoise, stack, chosen, monitor)
    letters, given_type = prepared.layout.joint_letters, prepared.source.dtype
    if labelled_stack(image) and len(letters) > 1 and "T" in letters:
        warnings.warn(
            "solve takes the image as one volume, so it smooths across time. To keep the "
            "frames apart, call denoise with refine=False.",
            stacklevel=2,
        )
    dtype = (
        np.float64 if (given_type.kind, given_type.itemsize) == ("f", 8) else np.float32
    )
    result = Denoise.of(prepared, monitor).solve_whole(prepared, dtype, monitor)
    warn(result.notices)
    return result.value


def calibrate(
    shape: tuple[int, ...],
    dictionary: str | Dictionary = Settings.dictionary,
    alpha: float = Settings.alpha,
) -> float:
    """Return the test's threshold for white Gaussian noise of a given shape.

    Parameters
    ----------
    shape
        The shape of the array that is tested, with one to four axes.
    dictionary
        The patterns that the residual is tested for, by name or as an object. The
        [table of settings](../reference.md#settings) lists the names. The default is
        "cubes".
    alpha
        The probability that pure noise exceeds the threshold anywhere in the array. The
        default is 0.5.

    Returns
    -------
    float
        The 1 - alpha quantile of the noise's largest coefficient, in units of sigma.

    Raises
    ------
    ValueError
        If the shape is not positive, if the dictionary does not support that many axes, or
        if alpha is not between 0 and 1.

    Examples
    --------
    >>> round(calibrate((256, 256), "dyadic-cubes"), 1)
    4.5
    """
    settings = settings_from("denoise", {"dictionary": dictionary, "alpha": alpha})
    shape = tuple(positive("shape", n, int) for n in np.atleast_1d(shape).tolist())
    axes = _volume_axes(len(shape))
    volume = Layout.of(shape, axes, axes).volume_shape
    return calibrated_threshold(
        volume, dictionary_for(settings, volume), settings.alpha, SILENT
    )


def estimate_noise(
    image: Any, method: str = "auto", *, axes: str | None = None, noise: str = "auto"
) -> NoiseModel:
    """Fit a noise model to one channel, from a sample of limited size.

    Parameters
    ----------
    image : array, shape ([T,] [Z,] [Y,] X)
        One channel of raw data, in any form that `denoise` takes.
    method
        "auto" fits the model that `denoise` uses. "difference" and "patch" are the paper's
        estimators of white Gaussian noise.
    axes
        The image's axes, as letters of TCZYXS.
    noise
        The kind of noise that the method "auto" fits: "gaussian", "poisson-gaussian", or
        "auto" to choose from the data.

    Returns
    -------
    NoiseModel
        Pass it as `noise` to other functions. Its `describe()` puts it into words. Its
        `sigma` is 0 if the image shows no noise.

    Raises
    ------
    ValueError
        If the image has several channels, the axes do not fit it, or the method is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> round(estimate_noise(np.random.default_rng(0).normal(0, 5, (99, 99))).sigma)
    5
    """
    if method not in (methods := ("auto", *ESTIMATORS)):
        raise ValueError(
            f"Unknown method {method!r}. Use one of {', '.join(map(repr, methods))}."
        )
    settings = settings_from("denoise", {"axes": axes, "noise": noise})
    stack, settings = _one_volume(image, settings, "estimate_noise")
    warn_of_guess(stack)
    if method == "auto":
        return prepare(None, stack, settings, SILENT).noise[0]
    layout = Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
    planes = Sampler(as_source(stack), layout, layout.channels()[0], SILENT).spread()[1]
    return NoiseModel(sigma=ESTIMATORS[method](planes) if planes else 0)


def psf_from_beads(stack: Any) -> MeasuredPsf | tuple[MeasuredPsf, ...]:
    """Measure a point-spread function (PSF) in an image of one or more beads.

    Clumps, saturated beads, and beads near a border or near another bead are rejected. The
    background is subtracted from the others, which are then registered to a fraction of a
    voxel and averaged. See [measuring a PSF](../beads.md).

    Parameters
    ----------
    stack : array or path, shape ([Z,] Y, X)
        An array, a file's path, an xarray, or what `read` returns. The last three bring
        their own voxel size, and may have channels.

    Returns
    -------
    PSF, or a tuple with one PSF for each of several channels
        Pass it as `psf`. `np.asarray` gives its kernel, which is centred and sums to one. It
        has `beads_used`, `beads_rejected`, the `rejections` by reason, `fwhm` in pixels,
        `fwhm_micrometres`, and a `summary()` of these.

    Raises
    ------
    OSError
        If the file cannot be read.
    ValueError
        If the image shows no beads, or none of them can be used.

    Examples
    --------
    >>> import numpy as np
    >>> y, x = np.ogrid[:60, :90]
    >>> beads = sum(np.exp(-((y - 30) ** 2 + (x - at) ** 2) / 4) for at in (20.3, 65.8))
    >>> psf = psf_from_beads(np.random.default_rng(0).poisson(100 + 5000 * beads))
    >>> psf.beads_used, [round(fwhm) for fwhm in psf.fwhm]
    (2, [3, 3])
    """
    psfs = psfs_from_beads(stack)
    return psfs[0] if len(psfs) == 1 else tuple(psfs)


def _one_volume(
    image: Any, settings: Settings, function: str
) -> tuple[Stack, Settings]:
    """Complete an image of one channel. A plain array may have four axes without names."""
    if not (settings.axes or labelled_stack(image)):
        settings = replace(settings, axes=_volume_axes(as_source(image).ndim))
    stack, settings = complete_input(image, settings)
    require_one_channel(stack, function)
    return stack, settings


def _volume_axes(ndim: int) -> str:
    if not 1 <= ndim <= MAX_JOINT_AXES:
        raise ValueError(
            f"One volume has 1 to {MAX_JOINT_AXES} axes, not {ndim}. For a stack of "
            "volumes, call denoise with axes=."
        )
    return "TZYX"[-ndim:]
