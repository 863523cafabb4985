"""Finds the spots of a stack, for the function, the command and the widget."""

from dataclasses import dataclass
from typing import Any

from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import as_source
from napari_mind.base.stack import Stack
from napari_mind.io.labels import labels_for
from napari_mind.io.tables import calibrated
from napari_mind.pipeline.measuring.labels import LabelImage
from napari_mind.pipeline.measuring.results import Measurement, Table
from napari_mind.pipeline.measuring.spot_search import (
    SpotSearch,
    prepared_for_spots,
    spatial_layout,
)
from napari_mind.pipeline.measuring.spot_sizes import size_range
from napari_mind.pipeline.measuring.spot_traces import spot_trace
from napari_mind.pipeline.measuring.spots import SpotList
from napari_mind.pipeline.sentences import noise_notice
from napari_mind.settings.fields import Settings


@dataclass(frozen=True, kw_only=True)
class FoundSpots(Measurement):
    #: The number of spots in each region, frame and channel, if labels were given.
    counts: Table | None
    spots: SpotList
    stack: Stack

    def trace(self, row: int, monitor: Monitor) -> Table:
        """Return the intensity of the spot in this row of the table, in every frame."""
        return calibrated(spot_trace(self.spots, row, monitor), self.stack)


def spots_in_stack(
    stack: Stack, size: Any, labels: Any, settings: Settings, monitor: Monitor
) -> FoundSpots:
    """Return the table of `find_spots`. `size` and `labels` are whatever that takes."""
    stack, settings = stack.fitting(settings)
    source, size, names = as_source(stack.data), size_range(size), stack.channel_labels
    if labels is not None:
        layout = spatial_layout(source, settings)
        labels = LabelImage.of(labels_for(labels, stack, stack.axes), layout)
    image, criteria = prepared_for_spots(stack, settings, monitor)
    search = SpotSearch.of(image, criteria, settings, size, monitor)
    spots = SpotList(search, settings, *search.run(monitor))
    table = spots.table(labels, monitor)
    return FoundSpots(
        _with_sizes(calibrated(table, stack), stack),
        spots.summary(names),
        tuple(map(noise_notice, spots.warnings(names))),
        counts=labels and calibrated(spots.counts(table, labels, monitor), stack),
        spots=spots,
        stack=stack,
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
