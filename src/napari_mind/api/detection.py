"""The public functions that find structures and spots in raw data."""

import logging
from collections.abc import Sequence
from typing import Any, Unpack

from napari_mind.base.monitor import SILENT, Monitor
from napari_mind.base.sources import is_lazy
from napari_mind.io.inputs import Input
from napari_mind.io.jobs.spots import spots_in_stack
from napari_mind.io.psfs import settings_from
from napari_mind.pipeline.evidence import Evidence, Search
from napari_mind.pipeline.measuring.results import Table
from napari_mind.pipeline.sentences import (
    warn_of_noise,
)
from napari_mind.settings.fields import accepts
from napari_mind.settings.keywords import (
    EvidenceKeywords,
    SpotsKeywords,
)
from napari_mind.settings.limits import result_array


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
    given = Input.of(image, settings_from("evidence", settings))
    given.warn_of_guess()
    search = Search.of(given.data, given.settings, monitor, given.names)
    warn_of_noise(search.warnings())
    if is_lazy(given.data):
        return search.run(search.tiles().lazy(), None, monitor)
    marks = result_array(search.grid.shape)
    return search.run(marks, marks.__setitem__, monitor)


@accepts("spots")
def find_spots(
    image: Any,
    size: float | Sequence[float] | None = None,
    labels: Any = None,
    alpha: float = 0.05,
    *,
    monitor: Monitor = SILENT,
    **settings: Unpack[SpotsKeywords],
) -> Table:
    """Find the bright spots in raw data, and measure each one's intensity.

    A spot is round, has about the given size, and stands out from both the noise and the
    texture around it. Fibres, edges and larger objects are left out. Volumes are searched in
    3D, and movies frame by frame. Lazy input is read tile by tile.
    See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    image : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data, in any form that `denoise` takes.
    size
        The full width at half maximum (FWHM) along X, in pixels, or a pair with the least
        and the greatest FWHM. By default, the commonest size up to 10 pixels is used, and is
        logged.
    labels : array of int
        Regions such as cells, as for `measure`.
    alpha
        The chance that noise alone gives even one spot, anywhere in the image, is at most
        alpha. Each confidence interval misses its true value with a chance of about alpha.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    dict of arrays
        A [table](../spots.md) with a row for each spot. Its position is in pixels, under each
        axis's letter. "label" is its region, or 0. "size" is its FWHM, and a volume also has
        "axial_size". "intensity" is its sum above the local "background", and lies between
        "intensity_low" and "intensity_high". "at_border" and "saturated" are flags.

    Raises
    ------
    ValueError
        If the image shows no noise, or the size or the labels do not fit it.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly.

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
    """
    given = Input.of(image, settings_from("spots", {**settings, "alpha": alpha}))
    given.warn_of_guess()
    found = spots_in_stack(given.as_stack(), size, labels, given.settings, monitor)
    logging.getLogger("napari_mind").info(found.summary)
    warn_of_noise(found.warnings)
    return found.table
