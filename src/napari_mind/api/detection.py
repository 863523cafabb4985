"""The public functions that find structures and spots in raw data."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, overload

from napari_mind.api.arguments import accepts, warn_of_guess
from napari_mind.api.keywords import EvidenceKeywords, SpotsKeywords
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import warn
from napari_mind.core.sources import is_lazy
from napari_mind.io.inputs import complete_input, prepare
from napari_mind.io.settings import settings_from
from napari_mind.measuring.evidence import Evidence, MapEvidence
from napari_mind.measuring.spots.tables import spots_of
from napari_mind.measuring.spots.task import SpotSearch
from napari_mind.measuring.tables import Table
from napari_mind.running.runner import InMemory, Sink, run


@accepts("evidence")
def evidence(
    image: Any, *, monitor: Monitor = SILENT, **settings: Unpack[EvidenceKeywords]
) -> Evidence:
    """Map where the specimen is significantly brighter or darker than its surroundings.

    The chance of even one false mark in the whole stack (the family-wise error rate) is at
    most alpha. That is approximate if the noise is measured from the image. A structure
    without a mark may still be real.
    See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    image : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data, in any form that `denoise` takes.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    Evidence
        The significance `map`, with the image's shape, the `spots` that it marks, and a
        `summary` in words. Dask input is searched tile by tile, and gives a lazy map.

    Raises
    ------
    ValueError
        If the image shows no noise, or a setting is out of range.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(size=(32, 32))
    >>> image[19:22, 9:12] += 5
    >>> (spot,) = evidence(image, sigma=1).spots
    >>> [round(at) for at in spot.position], spot.contrast > 0
    ([20, 10], True)
    """
    stack, chosen = complete_input(image, settings_from("evidence", settings))
    warn_of_guess(stack)
    prepared = prepare(MapEvidence, stack, chosen, monitor)
    sink = Sink() if is_lazy(image) else InMemory(prepared.layout.shape)
    task = MapEvidence.of(prepared, monitor)
    result = run(task, prepared, sink, monitor)
    warn(result.notices)
    pixels = sink.pixels if isinstance(sink, InMemory) else task.tiles(prepared).lazy()
    return replace(result.value, map=pixels)


@overload
def find_spots(
    image: Any,
    size: float | Sequence[float] | None = ...,
    labels: Any = ...,
    alpha: float = ...,
    *,
    return_counts: Literal[False] = ...,
    min_intensity: float | None = ...,
    monitor: Monitor = ...,
    **settings: Unpack[SpotsKeywords],
) -> Table: ...


@overload
def find_spots(
    image: Any,
    size: float | Sequence[float] | None = ...,
    labels: Any = ...,
    alpha: float = ...,
    *,
    return_counts: Literal[True],
    min_intensity: float | None = ...,
    monitor: Monitor = ...,
    **settings: Unpack[SpotsKeywords],
) -> tuple[Table, Table]: ...


@accepts("spots")
def find_spots(
    image: Any,
    size: float | Sequence[float] | None = None,
    labels: Any = None,
    alpha: float = 0.05,
    *,
    return_counts: bool = False,
    min_intensity: float | None = None,
    monitor: Monitor = SILENT,
    **settings: Unpack[SpotsKeywords],
) -> Table | tuple[Table, Table]:
    """Find the bright spots in raw data, and measure each one's intensity.

    A neural network proposes the spots, and leaves out fibres, edges and larger objects. A test
    keeps those that noise cannot explain. Volumes are searched in 3D, and movies frame by
    frame. Lazy input is read tile by tile.
    See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    image : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data, in any form that `denoise` takes.
    size
        The full width at half maximum (FWHM) along X, in pixels, or a pair with the least
        and the greatest FWHM. A single size allows half to twice as much. By default, all
        sizes up to about 10 pixels are listed.
    labels : array of int
        Regions such as cells, as for `measure`.
    alpha
        The chance that noise alone gives even one spot, anywhere in the image, is at most
        alpha. Each confidence interval misses its true value with a chance of about alpha.
    return_counts
        Whether to also return the number of spots in each region. This needs `labels`.
    min_intensity
        Spots with a lower "intensity" are not listed or counted. By default, even the faintest
        spots that pass the test are.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    spots : dict of arrays
        A [table](../spots.md) with a row for each spot. Its position is in pixels, under each
        axis's letter. "label" is its region, or 0. "size" is its FWHM, and a volume also has
        "axial_size". "intensity" is its sum above the local "background", and lies between
        "intensity_low" and "intensity_high". "at_border" and "saturated" are flags.
        If the image has missing pixels, "flag" marks the spots that have some.
    counts : dict of arrays
        Only with `return_counts`. It has a row for each region, frame and channel, also for
        those without a spot. Its columns are "label", "spots", and "T", "C" and "S" where the
        image has such axes. If it has missing pixels, "flag" marks the regions that have
        some, and "spots" is NaN where all are missing, as in a dropped frame. If any region's
        spots are too dense to separate, "crowded" marks it, and "total_intensity" has each
        region's raw sum, above the mean outside all regions.

    Raises
    ------
    TypeError
        If the image or the labels are a path and not an array, or the labels are not integers.
    ValueError
        If the image shows no noise, or the size or the labels do not fit it.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly, or the spots are too dense to separate.

    Examples
    --------
    >>> import numpy as np
    >>> y, x = np.ogrid[:32, :32]
    >>> spot = 100 * np.exp(-((y - 20.3) ** 2 + (x - 9.6) ** 2) / 4)
    >>> table = find_spots(np.random.default_rng(0).normal(10 + spot), sigma=1)
    >>> table["Y"].round(1), table["X"].round(1)
    (array([20.3]), array([9.6]))
    >>> bool(table["intensity_low"] < spot.sum() < table["intensity_high"])
    True

    Count the spots in the upper and in the lower half of an image:

    >>> halves = np.repeat([1, 2], 512).reshape(32, 32)
    >>> image = np.random.default_rng(0).normal(10 + spot)
    >>> spots, counts = find_spots(image, labels=halves, return_counts=True, sigma=1)
    >>> counts
    {'label': array([1, 2]), 'spots': array([0, 1])}
    """
    if return_counts and labels is None:
        raise ValueError("return_counts gives the spots per label, so it needs labels.")
    stack, chosen = complete_input(
        image, settings_from("spots", {**settings, "alpha": alpha})
    )
    warn_of_guess(stack)
    prepared = prepare(SpotSearch, stack, chosen, monitor)
    result = spots_of(prepared, size, labels, Sink(), monitor, min_intensity)
    logging.getLogger("napari_mind").info(result.summary)
    warn(result.notices)
    if return_counts and result.value.counts is not None:
        return result.value.table, result.value.counts
    return result.value.table
