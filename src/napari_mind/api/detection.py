"""The public functions that find structures and spots in raw data."""

from typing import Any, Unpack

from napari_mind.base.monitor import SILENT, Monitor
from napari_mind.base.sources import is_lazy
from napari_mind.io.inputs import Input
from napari_mind.io.psfs import settings_from
from napari_mind.pipeline.evidence import Evidence, Search
from napari_mind.pipeline.sentences import (
    warn_of_noise,
)
from napari_mind.settings.fields import accepts
from napari_mind.settings.keywords import (
    EvidenceKeywords,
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
        return search.run(search.tiles().lazy(), lambda region, values: None, monitor)
    marks = result_array(search.grid.shape)
    return search.run(marks, marks.__setitem__, monitor)
