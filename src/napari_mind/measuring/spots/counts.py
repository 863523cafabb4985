"""Counts the spots in each region, and tells where they are too dense to count."""

import numpy as np
from scipy import spatial

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice, counted
from napari_mind.core.sources import Source
from napari_mind.measuring.labels import LabelImage
from napari_mind.measuring.regions import MeasureRegions
from napari_mind.measuring.spots.listing import SpotList
from napari_mind.measuring.spots.task import volumes_of
from napari_mind.measuring.tables import Table
from napari_mind.noise.sentences import noise_notice
from napari_mind.running.runner import Sink, run

# A region is crowded if over this share of its spots, and at least this many, have a neighbour
# within this many FWHMs. Of spots that are strewn at random, about a tenth are then merged.
_CROWDED_SHARE, _FEWEST_CLOSE, _CLOSE = 0.4, 8, 1.5


def count_spots(
    found: SpotList, table: Table, labels: LabelImage, monitor: Monitor
) -> Table:
    """Return the number of spots in each region, frame and channel, also if it is 0.

    It is NaN where all of a region's pixels are missing.
    """
    rows = _Rows(found, labels.numbers(monitor).astype(np.int64), monitor)
    counts = rows.sums(table, np.ones(len(table["label"]), np.int64))
    crowded = _are_crowded(rows.sums(table, _close(found).astype(int)), counts)
    columns = rows.columns() | {"spots": counts.ravel()}
    if not (found.missing or crowded.any()):
        return columns
    measured, missing, totals = rows.raw_sums(labels.data)
    if (unknown := (missing > 0) & (measured == 0)).any():
        columns["spots"] = np.where(unknown, np.nan, counts).ravel()
    if crowded.any():
        # In a crowd, the fits take merged spots for background. So the raw sum is given, above
        # the mean outside all regions, or without such pixels above the spots' lowest
        # background.
        everywhere = labels.data.astype(np.int64) * 0 + rows.numbers[0]
        pixels, _, light = rows.raw_sums(everywhere)
        outside = pixels[0] - measured.sum(axis=0)
        mean = (light[0] - totals.sum(axis=0)) / np.maximum(outside, 1)
        level = np.where(outside > 0, mean, rows.lowest(table, table["background"]))
        above = np.where(unknown, np.nan, totals - level * measured)
        columns |= {"crowded": crowded.ravel(), "total_intensity": above.ravel()}
    return columns | found.flags(missing.ravel() > 0)


class _Rows:
    """The rows of the counts, as an array with an axis for the regions, frames and channels."""

    def __init__(self, found: SpotList, numbers: Array, monitor: Monitor) -> None:
        self._image, self.numbers, self._monitor = found.image, numbers, monitor
        axes, joint = found.layout.axes, found.layout.joint_letters
        self._letters = [a for a in "TCS" if a in axes and a not in joint]
        self._shape = [
            len(numbers),
            *(found.layout.shape[axes.index(a)] for a in self._letters),
        ]

    def columns(self) -> Table:
        first, *others = np.indices(self._shape).reshape(len(self._shape), -1)
        return {
            "label": self.numbers[first],
            **dict(zip(self._letters, others, strict=True)),
        }

    def sums(self, table: Table, values: Array) -> Array:
        """Add up a value over another table's rows that belong to each of these."""
        return self._reduce(np.add, np.zeros(self._shape, values.dtype), table, values)

    def lowest(self, table: Table, values: Array) -> Array:
        """Return the lowest value in each frame and channel, or NaN if there is none."""
        return np.fmin.reduce(
            self._reduce(np.fmin, np.full(self._shape, np.nan), table, values)
        )

    def _reduce(
        self, operation: np.ufunc, out: Array, table: Table, values: Array
    ) -> Array:
        inside = table["label"] > 0
        index = [
            np.searchsorted(self.numbers, table["label"]),
            *(table[a] for a in self._letters),
        ]
        operation.at(out, tuple(column[inside] for column in index), values[inside])
        return out

    def raw_sums(self, labels: Source) -> list[Array]:
        """Return each region's numbers of measured and of missing pixels, and its sum."""
        task = MeasureRegions.of(self._image, labels, None)
        table = run(task, self._image, Sink(), self._monitor).value
        columns = (
            table["pixels"] - table["missing"],
            table["missing"],
            np.nan_to_num(table["sum"]),
        )
        return [self.sums(table, column) for column in columns]


def crowding_notices(found: SpotList, counts: Table | None) -> list[Notice]:
    if counts and "crowded" in counts:
        rows = counted(int(counts["crowded"].sum()), "row")
        return [
            noise_notice(
                f"In {rows} of the counts, the spots are too dense to separate, so their "
                'number is too low. See the columns "crowded" and "total_intensity".'
            )
        ]
    if not counts and _are_crowded(_close(found).sum(), len(found.spots)):
        return [
            noise_notice(
                "The spots are too dense to separate, so their number is too low. Give "
                "regions to get each one's total intensity."
            )
        ]
    return []


def _close(found: SpotList) -> Array:
    """Tell for each spot whether it has a neighbour that it nearly merges with."""
    close = np.zeros(len(found.spots), bool)
    for rows in volumes_of(found.positions, found.layout):
        if len(rows) > 1:
            places, sds = found.spots["place"][rows], found.spots["sds"][rows]
            scaled = places / np.median(sds, axis=0)
            nearest = spatial.KDTree(scaled).query(scaled, [2])[1][:, 0]
            offsets = (places - places[nearest]) / np.minimum(sds, sds[nearest])
            close[rows] = np.linalg.norm(offsets, axis=1) < _CLOSE * FWHM_PER_SD
    return close


def _are_crowded(close: Array, count: Array | int) -> Array:
    return (close >= _FEWEST_CLOSE) & (close > _CROWDED_SHARE * count)
