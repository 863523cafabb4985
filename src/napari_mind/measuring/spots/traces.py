"""Follows one spot through a movie, and measures it in every frame."""

import numpy as np
from scipy import special

from napari_mind.core.arrays import FWHM_PER_SD, Array
from napari_mind.core.monitor import Monitor
from napari_mind.measuring.spots.binning import BinnedVolume
from napari_mind.measuring.spots.listing import SpotList, position_columns
from napari_mind.measuring.spots.model import RADII, SpotModel
from napari_mind.measuring.spots.photometry import FIT, fit_spots
from napari_mind.measuring.spots.sizes import LARGEST
from napari_mind.measuring.spots.task import cut_by
from napari_mind.measuring.tables import Table
from napari_mind.noise.window import Window

# From one detection to the next, a spot may move by this many times its FWHM. Chosen by hand.
_REACH = 1.5
# Frames are read in batches of this many, which bounds the memory.
_FRAMES = 64
# The spot's own shape is fixed, so the fit needs few updates, for its neighbours.
_UPDATES = 3


def spot_trace(found: SpotList, row: int, monitor: Monitor) -> Table:
    """Return a row for each frame, with the table's own numbers where the spot was detected.

    In the other frames, the spot is measured at a position that is interpolated between its
    detections, or at the nearest detection before the first and after the last.
    """
    layout = found.search.criteria.layout
    if "T" not in layout.axes or "T" in layout.joint_letters:
        raise ValueError(
            f"A trace needs a movie, and the image's axes are {layout.axes}."
        )
    time = layout.axes.index("T")
    rows, frames = _linked(found, row, time), np.arange(layout.shape[time])
    track = found.positions[rows]
    positions = np.column_stack(
        [np.interp(frames, track[:, time], at) for at in track.T]
    )
    positions[:, time] = frames
    detected = np.isin(frames, track[:, time])
    sds = np.median(found.spots["sds"][rows], axis=0)
    value, error, cut = _measured_at(found, positions[~detected], sds, monitor).T
    half = -special.ndtri(found.settings.alpha / 2) * error
    table = position_columns(positions, layout)
    others = (value, value - half, value + half)
    for (name, own), other in zip(found.intensities(rows).items(), others, strict=True):
        table[name] = np.empty(len(frames))
        table[name][detected], table[name][~detected] = own, other
    missing = np.zeros(len(frames), bool)
    missing[detected], missing[~detected] = found.spots["missing"][rows], cut
    return table | {"detected": detected, **found.flags(missing)}


def _measured_at(
    found: SpotList, positions: Array, sds: Array, monitor: Monitor
) -> Array:
    """Return the intensity of a spot of these SDs at each position, and its error.

    A third column is 1 if the spot has a missing pixel.
    """
    search, layout = found.search, found.image.layout
    joint = list(layout.joint)
    reach = np.zeros(len(layout.shape), int)
    reach[joint] = np.ceil((2 * RADII * sds)[-len(joint) :])
    nearest = np.rint(positions).astype(int)
    starts = (nearest - reach).clip(0)
    stops = np.minimum(nearest + reach + 1, layout.shape)
    windows = [
        tuple(map(slice, *ends))
        for ends in zip(starts.tolist(), stops.tolist(), strict=True)
    ]
    places = np.pad((positions - starts)[:, joint], [(0, 0), (3 - len(joint), 0)])
    values = np.full((len(windows), 3), np.nan)
    width = FWHM_PER_SD * sds[-1]
    bins = min(
        search.bin_shapes, key=lambda shape: (LARGEST * shape[-1] < width, shape)
    )
    for first in range(0, len(windows), _FRAMES):
        monitor.progress("following the spot", first, len(windows))
        read = found.image.windows(windows[first : first + _FRAMES], monitor)
        for row, window in enumerate(read, first):
            spot = np.zeros(1, FIT)
            spot["place"], spot["sds"] = places[row], sds
            values[row, 2] = cut_by(window, spot)[0]
            if data := search.criteria.confidence_set(window):
                volume = BinnedVolume.of(data, bins, search.sign)
                spots = np.append(spot, _others(found, positions[row], window, sds))
                model = SpotModel(
                    volume.values.shape,
                    *volume.in_bins(spots["place"], spots["sds"]),
                    fixed=1,
                )
                fit = fit_spots(volume, model, _UPDATES, monitor)[0]
                values[row, :2] = fit["intensity"], fit["noise"]
    return values


def _others(found: SpotList, position: Array, window: Window, sds: Array) -> Array:
    """Return the listed spots in a window, placed within it, but none at this position."""
    start, stop = np.transpose([(part.start, part.stop) for part in window.region])
    inside = ((found.positions > start - 0.5) & (found.positions < stop - 0.5)).all(
        axis=1
    )
    joint, others = list(window.layout.joint), found.spots[inside]
    away = (found.positions[inside] - position)[:, joint] / sds[-len(joint) :]
    others["place"][:, -len(joint) :] -= start[joint]
    return others[np.linalg.norm(away, axis=1) > 1]


def _linked(found: SpotList, row: int, time: int) -> Array:
    """Return one spot's rows in the order of time, linked as mutual nearest neighbours."""
    layout, positions = found.search.criteria.layout, found.positions
    joint = list(layout.joint)
    fixed = [axis for axis in range(len(layout.shape)) if axis not in (time, *joint)]
    alike = np.flatnonzero((positions[:, fixed] == positions[row, fixed]).all(axis=1))
    alike = alike[np.argsort(positions[alike, time], kind="stable")]
    by_frame = np.split(alike, np.flatnonzero(np.diff(positions[alike, time])) + 1)
    own = next(n for n, rows in enumerate(by_frame) if row in rows)
    places = positions[:, joint] / (
        FWHM_PER_SD * found.spots["sds"][row, -len(joint) :]
    )
    linked = [row]
    for frames in (by_frame[own + 1 :], by_frame[:own][::-1]):
        last, neighbours = row, by_frame[own]
        for rows in frames:
            nearest = rows[np.linalg.norm(places[rows] - places[last], axis=1).argmin()]
            # A spot that vanishes must not be continued by its neighbour.
            back = np.linalg.norm(places[neighbours] - places[nearest], axis=1)
            if neighbours[back.argmin()] == last and back.min() < _REACH:
                last, neighbours = nearest, rows
                linked.append(nearest)
    return np.array(linked)[np.argsort(positions[linked, time])]
