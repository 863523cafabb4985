"""Follows one spot through a movie, and measures it in every frame."""

import numpy as np
from scipy import special

from napari_mind.base.arrays import Array
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.spots.binning import BinnedVolume
from napari_mind.estimation.spots.photometry import Photometer
from napari_mind.estimation.spots.shapes import RADIUS
from napari_mind.pipeline.measuring.results import Table
from napari_mind.pipeline.measuring.spot_sizes import FWHM
from napari_mind.pipeline.measuring.spots import SpotList, position_columns
from napari_mind.scheduling.grid import corner
from napari_mind.scheduling.reading import read

# From one detection to the next, a spot may move by this many times its FWHM. It is the
# distance within which two spots are still one object to the eye.
_REACH = 1.5
# Frames are read in batches of this many.
_FRAMES = 64


def spot_trace(found: SpotList, row: int, monitor: Monitor) -> Table:
    """Return a row for each frame. Where the spot was not detected, it is measured in place."""
    criteria, source = found.search.criteria, found.search.source
    layout, joint = criteria.layout, list(criteria.layout.joint)
    if "T" not in layout.axes or "T" in layout.joint_letters:
        raise ValueError(
            f"A trace needs a movie, and the image's axes are {layout.axes}."
        )
    time = layout.axes.index("T")
    rows = _linked(found, row, time)
    frames = np.arange(layout.shape[time])
    track = found.positions[rows]
    positions = np.column_stack(
        [np.interp(frames, track[:, time], at) for at in track.T]
    )
    positions[:, time] = frames
    widths = np.median(found.spots["widths"][rows], axis=0)
    reach = np.zeros(len(layout.shape), int)
    reach[joint] = np.ceil((RADIUS + 3) * widths[-len(joint) :])
    nearest = np.rint(positions).astype(int)
    starts, stops = (
        (nearest - reach).clip(0),
        np.minimum(nearest + reach + 1, layout.shape),
    )
    windows = [
        tuple(map(slice, *ends))
        for ends in zip(starts.tolist(), stops.tolist(), strict=True)
    ]
    values = np.full((2, len(frames)), np.nan)
    for first in range(0, len(frames), _FRAMES):
        monitor.progress("following the spot", first, len(frames))
        blocks = read(source, windows[first : first + _FRAMES], monitor)
        for frame, block in enumerate(blocks, first):
            monitor.checkpoint()
            if data := criteria.confidence_set(windows[frame], block):
                volume = BinnedVolume.of(data, widths, found.search.sign)
                place = np.zeros((1, 3))
                place[0, -len(joint) :] = (positions[frame] - corner(windows[frame]))[
                    joint
                ]
                photometer = Photometer(volume, (0.0, 0.0), held=True)
                start = (place - volume.first) / volume.steps
                (fit,), _ = photometer.fit(start, np.ones(1), monitor)
                values[:, frame] = fit["intensity"], fit["error"]
    half = -special.ndtri(found.settings.alpha / 2) * values[1]
    return position_columns(positions, layout) | {
        "intensity": values[0],
        "intensity_low": values[0] - half,
        "intensity_high": values[0] + half,
        "detected": np.isin(frames, track[:, time]),
    }


def _linked(found: SpotList, row: int, time: int) -> Array:
    """Return the rows of one spot in the order of time, each the nearest to the one before."""
    layout, positions = found.search.criteria.layout, found.positions
    joint = list(layout.joint)
    fixed = [axis for axis in range(len(layout.shape)) if axis not in (time, *joint)]
    alike = np.flatnonzero((positions[:, fixed] == positions[row, fixed]).all(axis=1))
    alike = alike[np.argsort(positions[alike, time], kind="stable")]
    by_frame = np.split(alike, np.flatnonzero(np.diff(positions[alike, time])) + 1)
    own = next(n for n, rows in enumerate(by_frame) if row in rows)
    places = positions[:, joint] / (FWHM * found.spots["widths"][row, -len(joint) :])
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
