"""Finds an image's spots, for the function, the command and the widget."""

from dataclasses import dataclass
from typing import Any

from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import positive
from napari_mind.core.stack import Stack
from napari_mind.measuring.labels import LabelImage, labels_for
from napari_mind.measuring.spots.counts import count_spots, crowding_notices
from napari_mind.measuring.spots.listing import SpotList
from napari_mind.measuring.spots.sizes import size_range
from napari_mind.measuring.spots.task import SpotSearch
from napari_mind.measuring.spots.traces import spot_trace
from napari_mind.measuring.tables import Table, in_units
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared
from napari_mind.running.runner import Sink, run
from napari_mind.running.task import Result


@dataclass(frozen=True)
class FoundSpots:
    table: Table
    #: The number of spots in each region, frame and channel, if labels were given.
    counts: Table | None
    spots: SpotList

    def trace(self, row: int, monitor: Monitor) -> Table:
        """Return the intensity of the spot in this row of the table, in every frame."""
        return in_units(spot_trace(self.spots, row, monitor), self.spots.image.stack)


def spots_of(
    image: Prepared,
    size: Any,
    labels: Any,
    sink: Sink,
    monitor: Monitor,
    min_intensity: float | None = None,
) -> Result[FoundSpots]:
    """Return the tables of `find_spots`. `size` and `labels` are whatever that takes."""
    stack, size = image.stack, size_range(size)
    if min_intensity is not None and min_intensity != 0:
        positive("min_intensity", min_intensity)
    if labels is not None:
        labels = LabelImage.of(labels_for(labels, image.layout), image.layout)
    image.require_noise()
    search = SpotSearch.of(image, ImageCriteria.uncalibrated(image, monitor), size)
    spots = SpotList(search, image, *run(search, image, sink, monitor).value)
    if min_intensity is not None:
        spots = spots.from_intensity(min_intensity)
    table = spots.table(labels, monitor)
    counts = labels and in_units(count_spots(spots, table, labels, monitor), stack)
    found = FoundSpots(_with_sizes(in_units(table, stack), stack), counts, spots)
    return Result(
        found, spots.summary(), spots.notices() + crowding_notices(spots, counts)
    )


def _with_sizes(table: Table, stack: Stack) -> Table:
    """Add the sizes in the image's units, each beside its column in pixels."""
    columns: Table = {}
    for name, values in table.items():
        columns[name] = values
        letter = {"size": "X", "axial_size": "Z"}.get(name, "")
        if unit := stack.units.get(letter):
            columns[f"{name} ({unit})"] = values * stack.spacing[letter]
    return columns
