"""The public functions that test and repair any denoiser's output."""

from dataclasses import replace
from typing import Any, Unpack

from napari_mind.api.arguments import accepts, warn_of_guess
from napari_mind.api.keywords import CheckKeywords
from napari_mind.checking.task import Check
from napari_mind.checking.verdict import Verdict
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import Remedy, warn
from napari_mind.core.sources import Source, is_lazy
from napari_mind.io.inputs import complete_pair, prepare
from napari_mind.io.settings import settings_from
from napari_mind.noise.sentences import doubts
from napari_mind.running.runner import InMemory, run


@accepts("check")
def check(
    noisy: Any,
    denoised: Any,
    *,
    monitor: Monitor = SILENT,
    **settings: Unpack[CheckKeywords],
) -> Verdict:
    """Test whether any denoiser's result is compatible with its raw data.

    The result passes if its difference from the raw data looks like noise at every place and
    scale. If `denoised` is the ground truth, the chance that it fails anywhere in the whole
    stack is at most alpha. See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    noisy : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data, in any form that `denoise` takes.
    denoised : array
        The result to test, with the same shape and units. If both images have labelled axes,
        these may be in any order. With a `psf`, this is a deconvolution, and it is blurred
        again before the test.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    Verdict
        Whether the result `passed`, a `summary` in words, and a `map` of where it is too dark
        or too bright. The map has the axes of `noisy`, and is held in memory.

    Raises
    ------
    ValueError
        If the shapes differ, if the raw data show no noise, or if a setting is out of range.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(size=(64, 64))
    >>> noisy[20:26, 30:36] += 2
    >>> verdict = check(noisy, np.zeros((64, 64)), sigma=1)
    >>> verdict.passed, bool(verdict.map[23, 33] > 0)
    (False, True)
    """
    raw, chosen, given = complete_pair(
        noisy, denoised, settings_from("check", settings)
    )
    warn_of_guess(raw)
    sink = InMemory(given.shape, Remedy.CHECK_FILES)
    image = prepare(Check, raw, chosen, monitor)
    result = run(Check.of(image, given, monitor), image, sink, monitor)
    warn(result.notices)
    return replace(result.value, map=sink.pixels)


@accepts("check")
def repair(
    noisy: Any,
    denoised: Any,
    *,
    monitor: Monitor = SILENT,
    **settings: Unpack[CheckKeywords],
) -> Source:
    """Return the image nearest to `denoised` that passes `check` with these settings.

    With a `psf`, the image is near but not the nearest, and each pixel changes in proportion
    to its intensity. See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    noisy : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data, in any form that `denoise` takes.
    denoised : array
        The result to repair, with the same shape and units, as for `check`.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    array of float32
        The repaired image, with the axes of `noisy`. Dask input gives a lazy Dask array.

    Raises
    ------
    ValueError
        If the shapes differ, if the raw data show no noise, or if a setting is out of range.

    Warns
    -----
    ConvergenceWarning
        If the repair stops before the image passes.
    NoiseWarning
        If the noise model fits the image badly.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(size=(64, 64))
    >>> noisy[20:26, 30:36] += 2
    >>> repaired = repair(noisy, np.zeros((64, 64)), sigma=1)
    >>> check(noisy, repaired, sigma=1).passed
    True
    """
    raw, chosen, given = complete_pair(
        noisy, denoised, settings_from("check", settings)
    )
    warn_of_guess(raw)
    image = prepare(Check, raw, chosen, monitor)
    task = Check.of(image, given, monitor).repair()
    warn(doubts(image.noise, image.names))
    if is_lazy(noisy) or is_lazy(denoised):
        return task.tiles(image).lazy()
    sink = InMemory(given.shape)
    warn(run(task, image, sink, monitor).notices)
    return sink.pixels
