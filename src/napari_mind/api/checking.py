"""The public functions that test and repair any denoiser's output."""

from typing import Any, Unpack

from napari_mind.base.monitor import SILENT, Monitor
from napari_mind.base.sources import Source, is_lazy
from napari_mind.io.inputs import paired
from napari_mind.io.psfs import settings_from
from napari_mind.pipeline.checking import Comparison
from napari_mind.pipeline.sentences import (
    doubts,
    warn_of_noise,
)
from napari_mind.pipeline.verdict import Verdict
from napari_mind.settings.fields import accepts
from napari_mind.settings.keywords import (
    CheckKeywords,
)
from napari_mind.settings.limits import result_array


@accepts("check")
def check(
    noisy: Any,
    denoised: Any,
    *,
    monitor: Monitor = SILENT,
    **settings: Unpack[CheckKeywords],
) -> Verdict:
    """Test any denoiser's output against the raw data that it was made from.

    If `denoised` is the truth, the chance of any false alarm in the whole stack is
    alpha. Both images must have the same units and shape, but labelled axes may come in
    any order. The map has the axes of `noisy`. With a `psf`, `denoised` is a
    deconvolution, and its blur is tested.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(size=(64, 64))
    >>> noisy[20:26, 30:36] += 2
    >>> verdict = check(noisy, np.zeros((64, 64)), sigma=1)
    >>> verdict.passed, bool(verdict.map[23, 33] > 0)
    (False, True)
    """
    raw, other = paired(noisy, denoised, settings_from("check", settings))
    raw.warn_of_guess()
    comparison = Comparison.of(raw.data, other, raw.settings, monitor, raw.names)
    warn_of_noise(doubts(comparison.criteria.noise, raw.names))
    return comparison.check_in_memory(monitor)


@accepts("check")
def repair(
    noisy: Any,
    denoised: Any,
    *,
    monitor: Monitor = SILENT,
    **settings: Unpack[CheckKeywords],
) -> Source:
    """Return the image nearest to `denoised` that passes `check` with these settings.

    With a `psf`, it is a near one, changed in proportion to its light.

    The result has the axes of `noisy`. Dask input gives a lazy Dask array.
    """
    raw, other = paired(noisy, denoised, settings_from("check", settings))
    raw.warn_of_guess()
    comparison = Comparison.of(raw.data, other, raw.settings, monitor, raw.names)
    warn_of_noise(doubts(comparison.criteria.noise, raw.names))
    if is_lazy(raw.data) or is_lazy(other):
        return comparison.repairs().lazy()
    result = result_array(comparison.grid.shape)
    comparison.repair(result.__setitem__, monitor).warn()
    return result
