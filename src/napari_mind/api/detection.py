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
    """Mark where the specimen is provably brighter or darker than its surroundings.

    The image is the raw data. The chance of even one false mark in the whole stack is at
    most alpha. Dask input is searched tile by tile, and gives a lazy map.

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

    A spot is round, of about the given size, and stands out from both the noise and the
    texture around it. Fibres, edges and larger bodies are left out. Volumes are searched in
    3D, and movies frame by frame. Lazy input is read tile by tile.

    Parameters
    ----------
    image
        The raw data: an array, what `read` returns, or an xarray.
    size
        The full width at half maximum (FWHM) along X, in pixels, or the least and the
        greatest. Without it, the commonest size up to 10 pixels is taken, and logged.
    labels
        Regions such as cells, as for `measure`.
    alpha
        The most that the chance may be that noise alone gives a spot, anywhere in the image.
        Each interval misses its true value with a chance of about alpha.

    Returns
    -------
    dict of arrays
        A row for each spot. The columns are its position in pixels, under each axis's letter;
        "label", which is 0 outside the regions; "size", and in a volume "axial_size";
        "intensity", which is the sum over the local "background", with "intensity_low" and
        "intensity_high"; and the flags "at_border" and "saturated".

    Raises
    ------
    ValueError
        If the image shows no noise, or the size or the labels do not fit it.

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
