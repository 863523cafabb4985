"""Links the rows of a table with the canvas, in both directions."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import napari
import numpy as np
from psygnal import Signal
from qtpy.QtCore import QObject

from napari_mind.gui.canvas import camera
from napari_mind.gui.measuring.points import within
from napari_mind.gui.measuring.sheets import SPOT, Pixel, Place, Sheet
from napari_mind.gui.measuring.subject import Subject
from napari_mind.gui.worker import Worker
from napari_mind.gui.workspace import Workspace
from napari_mind.plugin.layers import overlaid

_MARKER = "selected"
_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2
_LOOKS: dict[str, Any] = {"edge_color": "red", "vector_style": "line", "opacity": 1}
# The thickness of the box's lines is the image's width divided by the first figure, within
# these limits in pixels. That is about two pixels of the screen.
_THINNER, _WIDTHS = 300, (0.5, 3)
# A press that moves the mouse by more screen pixels than this is a drag, not a click.
_CLICK_PIXELS = 4


class Link:
    #: The user has picked a row of this sheet in the canvas.
    picked = Signal(object, int)

    def __init__(self, workspace: Workspace, parent: QObject) -> None:
        self._viewer, self._helper_layers = workspace.viewer, workspace.helper_layers
        self._sheets: Sequence[Sheet] = ()
        self._listeners: list[tuple[Any, Any]] = []
        self._shapes: set[int] = set()
        self._job = Worker(parent)
        self._job.succeeded.connect(self._found)

    @property
    def busy(self) -> bool:
        return self._job.running

    def follow(self, sheets: Sequence[Sheet]) -> None:
        """Listen to the layers of these sheets, and to no others."""
        self.remove_box()
        for event, listener in self._listeners:
            event.disconnect(listener)
        clicks = self._viewer.mouse_drag_callbacks
        if self._sheets:
            clicks.remove(self._clicked)
        if sheets:
            clicks.append(self._clicked)
        self._sheets, self._listeners = sheets, list(map(self._listener, sheets))
        for event, listener in self._listeners:
            event.connect(listener)

    def view(self, subject: Subject) -> Pixel:
        """Return where napari's sliders stand, or nothing if the image is gone."""
        if subject.layer not in self._viewer.layers:
            return {}
        return _pixel(subject, self._viewer.dims.point)

    def show(self, sheet: Sheet, row: int, go_there: bool) -> None:
        """Put a box round a row's spot or region, once it has been located."""
        self._job.start(lambda _: (sheet.subject, sheet.place(row), go_there))

    def remove_box(self) -> None:
        self._job.cancel()
        self._helper_layers.discard(self._helper_layers.of(_MARKER), later=True)

    def move(self, subject: Subject, place: Place) -> None:
        """Move the box, unless the user has removed it."""
        if self._helper_layers.of(_MARKER):
            self._draw_box(subject, place)

    def _draw_box(self, subject: Subject, place: Place) -> None:
        """Draw the box. It has only the spatial axes, so that it is seen in every frame."""
        if not (view := self.view(subject)):
            return
        letters = subject.letters
        spatial = letters[len(letters.rstrip("ZYX")) :]
        letters = spatial if len(spatial) > 1 else letters
        pixel = {**view, **place.pixel}
        corners = np.array([_on_a_plane(pixel, letters)] * len(_CORNERS), float)
        corners[:, -2:] += _CORNERS * [place.spans.get(a, 1) for a in letters[-2:]]
        corners = within(subject, letters, corners)
        edges = np.stack([corners, np.roll(corners, -1, axis=0) - corners], axis=1)
        keywords = overlaid(subject.layer, len(letters)) | _LOOKS
        markers = self._helper_layers.of(_MARKER)
        # The image may have been moved since the box was made.
        in_place = markers and all(
            np.array_equal(getattr(markers[0], key), keywords[key])
            for key in ("scale", "translate", "rotate")
        )
        if in_place and self._helper_layers.change(markers[0], data=edges):
            return
        self._helper_layers.discard(markers, later=True)
        width = float(np.clip(subject.lengths[letters[-1]] / _THINNER, *_WIDTHS))
        keywords |= {"name": _MARKER, "edge_width": width}
        self._helper_layers.add(_MARKER, subject.layer, edges, keywords, "vectors")

    def _found(self, outcome: tuple[Subject, Place, bool]) -> None:
        subject, place, go_there = outcome
        if go_there and (view := self.view(subject)):
            dims, pixel = self._viewer.dims, {**view, **place.pixel}
            at = _on_a_plane(pixel, subject.letters)
            world = [
                *dims.point[: dims.ndim - len(at)],
                *subject.layer.data_to_world(at),
            ]
            for axis in dims.not_displayed:
                dims.set_point(axis, world[axis])
            if not _wholly_in_view(subject.layer, dims.displayed, dims.ndim):
                camera(self._viewer).center = [world[axis] for axis in dims.displayed]
        self._draw_box(subject, place)

    def _listener(self, sheet: Sheet) -> tuple[Any, Any]:
        layer = sheet.layer
        if isinstance(layer, napari.layers.Points):
            return layer.selected_data.events.items_changed, partial(self._point, sheet)
        if isinstance(layer, napari.layers.Shapes):
            return layer.events.highlight, partial(self._shape, sheet)
        return layer.events.selected_label, partial(self._label, sheet)

    def _point(self, sheet: Sheet, *_: Any) -> None:
        # The user may have removed points, so their order does not tell the row.
        numbers = sheet.layer.features.get(SPOT, ())
        if len(chosen := list(sheet.layer.selected_data)) == 1 and chosen[0] < len(
            numbers
        ):
            self._pick(sheet, numbers.iloc[chosen[0]])

    def _shape(self, sheet: Sheet, *_: Any) -> None:
        before, self._shapes = self._shapes, set(sheet.layer.selected_data)
        if len(self._shapes) == 1 and self._shapes != before:
            self._pick(sheet, min(self._shapes) + 1)

    def _label(self, sheet: Sheet, *_: Any) -> None:
        self._pick(sheet, sheet.layer.selected_label)

    def _pick(self, sheet: Sheet, number: Any) -> None:
        if (row := sheet.row_of(int(number), self.view(sheet.subject))) is not None:
            self.picked.emit(sheet, row)

    def _clicked(self, viewer: napari.Viewer, event: Any) -> Iterator[None]:
        """Pick what is under a plain click, whichever layer is selected."""
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        active = viewer.layers.selection.active
        editing = active is not None and active.mode != "pan_zoom"
        dragged = np.abs(event.pos - start).max() > _CLICK_PIXELS
        if editing or dragged or viewer.dims.ndisplay > 2:
            return
        for sheet in self._sheets:
            if self.view(sheet.subject):
                row = sheet.row_at(_pixel(sheet.subject, event.position))
                if row is not None:
                    self.picked.emit(sheet, row)
                    return


def _on_a_plane(pixel: Pixel, letters: str) -> list[float]:
    return [pixel[a] if a in "YX" else round(pixel[a]) for a in letters]


def _wholly_in_view(image: Any, displayed: Sequence[int], ndim: int) -> bool:
    """Tell whether the canvas shows all of an image, so that no part needs to be sought."""
    axes = [axis - ndim for axis in displayed if ndim - axis <= image.ndim]
    lengths = np.take(image.level_shapes[image.data_level], axes)
    return bool((np.ptp(image.corner_pixels[:, axes], axis=0) >= lengths - 1).all())


def _pixel(subject: Subject, world: Sequence[float]) -> Pixel:
    at = subject.layer.world_to_data(world)
    return dict(zip(subject.letters, map(float, at), strict=True))
