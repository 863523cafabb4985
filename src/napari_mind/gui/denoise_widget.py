"""The "MIND denoising" dock widget."""

import math
from pathlib import Path
from typing import Any

import napari
from magicgui import widgets
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from napari_mind.gui import lineage
from napari_mind.gui.account import Account
from napari_mind.gui.certainty import Certainty
from napari_mind.gui.folder import Folder
from napari_mind.gui.form import Form, is_movie
from napari_mind.gui.memory import memory, remember
from napari_mind.gui.opening import Opening
from napari_mind.gui.parts import WIDTH, button, folded, forbid, group, scrolling
from napari_mind.gui.picker import Picker
from napari_mind.gui.plots import Series, side_by_side
from napari_mind.gui.preview import Preview
from napari_mind.gui.results import Results
from napari_mind.gui.run import fits_in_memory, run
from napari_mind.gui.sharing import Sharing
from napari_mind.gui.status import Status
from napari_mind.io import record

# The view and typed settings must rest this long before the preview follows.
_SETTLE_MILLISECONDS = 300
_FLIP_KEY = "B"
_FOLDER = "A folder of files"
_READY = "Ready. Preview shows the visible region at once. Denoise does all of it."


class DenoiseWidget(widgets.Container[Any]):
    """A thin front over `Settings` and the pipeline."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = viewer = napari_viewer
        self.picker, self.form, self.status = Picker(viewer), Form(), Status(viewer)
        picker, form, status = self.picker, self.form, self.status
        self.account, self.opening = Account(status), Opening(viewer, picker, status)
        self.results = Results(viewer, picker, status)
        self.certainty = Certainty(viewer, picker, form, status)
        self.folder = Folder(form, status, lambda: self.results.keep_type.value)
        self._preview, self._plots = (
            Preview(viewer, status, self.account),
            memory(viewer, "plots"),
        )
        self._previewing = False
        self.preview_button = button(
            "Preview",
            "Denoise only the visible region of this plane, and follow the view and the "
            "settings. Press again to stop.",
            lambda: self._set_previewing(not self._previewing),
        )
        self.denoise_button = button(
            "Denoise",
            "Denoise the selected layers into new ones.",
            status.guarded(self._denoise),
        )
        self.flip_button = button(
            f"Before / after ({_FLIP_KEY})",
            "Switch between the raw image and the result.",
            self._flip,
        )
        rows = (
            [self.preview_button, self.denoise_button],
            [self.flip_button, self.results.save_button],
        )
        super().__init__(
            widgets=[
                self.opening.panel,
                picker.names,
                picker.axes.panel,
                group([form.strength], labels=True),
                form.frames,
                form.hot_pixels,
                *(group(row, layout="horizontal") for row in rows),
                self.results.keep_type,
                self.certainty.panel,
            ],
            labels=False,
        )
        self.min_width = WIDTH
        self._fold_the_rest()
        remember(
            viewer,
            form.remembered | self.folder.remembered | {"type": self.results.keep_type},
        )
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._connect()
        form.offer_hot_pixels(False)
        self._refresh()

    def _fold_the_rest(self) -> None:
        self.to_disk = widgets.CheckBox(
            text="Write the result to disk",
            tooltip="Write an OME-Zarr. A result too large for memory always is.",
        )
        self._sharing = Sharing(self.picker, self.form, self.status)
        self._panels = method, advanced = (
            group(self.form.method, labels=True),
            group(
                [self.picker.axes.line, *self.form.advanced, self.to_disk], labels=True
            ),
        )
        contents = {
            "Details, and the exact statement": [
                self.results.residual.native,
                *self.account.parts,
            ],
            "Sharpen (deconvolve)": self.form.optics.parts,
            _FOLDER: self.folder.parts,
            "The method": [method.native],
            "Repeat this run": [self._sharing.panel.native],
            "Advanced": [advanced.native],
        }
        self.sections = {
            title: folded(title, parts) for title, parts in contents.items()
        }
        self.native.layout().addWidget(
            scrolling([self.status.native, *self.sections.values()]), 1
        )

    def _connect(self) -> None:
        viewer, form, status = self._viewer, self.form, self.status
        self._settle.timeout.connect(self._update_preview)
        self.picker.moved.connect(self._preview.clear)
        self.picker.changed.connect(self._refresh)
        form.changed.connect(self._refresh)
        form.strength.changed.connect(self._strength_changed)
        form.dragged.connect(self._dragged)
        self.account.saw_defects.connect(form.offer_hot_pixels)
        self.sections[_FOLDER].toggled.connect(self._offer_frames)
        status.busy_changed.connect(self._enable)
        status.claimed.connect(self._stop_preview)
        status.cancel_button.clicked.connect(self._stop_preview)
        self.native_parent_changed.connect(self._docked)
        camera = viewer.scene.camera.events
        for event in (viewer.dims.events.current_step, camera.center, camera.zoom):
            event.connect(self._view_changed)

    def _refresh(self) -> None:
        """Follow the selection and the settings."""
        layers = self.picker.layers
        shape = tuple(map(int, layers[0].level_shapes[0])) if layers else ()
        self.form.rule_out(shape, self.picker.axes.of(layers[0]) if layers else "")
        self._offer_frames()
        try:
            self.form.optics.show(*self.picker.requests(self.form)[0][1:])
            self._obstacle = ""
        except (ValueError, TypeError) as error:
            self.form.optics.show(None, None)
            self._obstacle = str(error)
        if self._obstacle and not self.status.occupied:
            self._preview.clear()
            self.status.say(self._obstacle, "error" if layers else "")
        elif not (self.status.busy or self._previewing):
            self._tell()
        self._enable()
        self._view_changed()

    def _offer_frames(self, *_: Any) -> None:
        movies = (
            is_movie(self.picker.axes.of(x), x.level_shapes[0])
            for x in self.picker.layers
        )
        self.form.frames.visible = self.sections[_FOLDER].isExpanded() or any(movies)

    def _tell(self, lead: str = "") -> None:
        """Give the account of the selected results."""
        results = [layer for layer in self.picker.selected if lineage.is_result(layer)]
        if not results:
            self.account.clear()
            self.status.say(_READY)
            return
        records = [layer.metadata[record.KEY] for layer in results]
        strengths = {
            f"{r['settings'].get('strength', 1):g}"
            for r in records
            if r["settings"]["refine"]
        }
        lead += ", ".join(layer.name for layer in results)
        lead += (
            f", at strength {' and '.join(sorted(strengths))}." if strengths else "."
        )
        if any(map(self._outdated, results)):
            lead += " The settings have changed since: press Denoise to use them."
        plots = [self._plots.get(str(layer.unique_id), []) for layer in results]
        self.account.tell(lead, records, side_by_side(plots))

    def _outdated(self, result: Any) -> bool:
        source = lineage.source_of(self._viewer, result)
        if source is None or self._obstacle:
            return False
        now = record.settings_record(self.picker.request(source, self.form).settings)
        made = result.metadata[record.KEY]
        same_axes = len(made["settings"]["axes"] or "") == len(now["settings"]["axes"])
        return same_axes and bool(
            record.differences(made, {"settings": now["settings"]})
        )

    def _enable(self) -> None:
        waiting = "other work is under way." * self.status.occupied
        forbid(self.denoise_button, waiting or self._obstacle)
        forbid(self.preview_button, waiting or self._obstacle * (not self._previewing))
        forbid(self.certainty.button, waiting or self._obstacle)
        forbid(self.folder.button, waiting)
        none = "there is no result yet."
        forbid(self.results.save_button, waiting or none * (not self.picker.results))
        forbid(
            self.flip_button, none * (not (self._previewing or self.results.comparable))
        )

    def _flip(self, *_: Any) -> None:
        (self._preview if self._previewing else self.results).flip()

    def _view_changed(self, *_: Any) -> None:
        if self._previewing:
            self._settle.start(_SETTLE_MILLISECONDS)

    def _strength_changed(self) -> None:
        if self._previewing:
            self._settle.start(0)

    def _dragged(self) -> None:
        if not (self._previewing or self._obstacle or self.status.occupied):
            self._set_previewing(True)

    def _set_previewing(self, previewing: bool) -> None:
        self._previewing = previewing
        self.preview_button.text = "Stop preview" if previewing else "Preview"
        if previewing:
            self._update_preview()
        else:
            self._settle.stop()
            self._preview.clear()
            self._refresh()

    def _stop_preview(self) -> None:
        if self._previewing:
            self._set_previewing(False)

    def _update_preview(self) -> None:
        if self._previewing and not self._obstacle:
            self._preview.update(self.picker.requests(self.form))

    def _denoise(self) -> None:
        self._stop_preview()
        requests, scheduler, path = (
            self.picker.requests(self.form),
            self.form.cluster(),
            None,
        )
        pixels = sum(math.prod(request.stack.data.shape) for request in requests)
        if self.to_disk.value or not fits_in_memory((pixels,)):
            path = self._ask_for_zarr(requests[0].stack.name)
            if path is None:
                return
        lead = f"Done, and saved to {path}: " if path else "Done: "
        if any(map(self.picker.axes.unanswered, self.picker.layers)):
            lead = f"Done, with the axes guessed as {self.picker.axes.line.value}{lead[4:]}"

        def done(made: list[tuple[Any, list[Series]]]) -> None:
            self._plots |= {str(layer.unique_id): noise for layer, noise in made}
            lineage.select(self._viewer, [layer for layer, _ in made])
            self.results.show_residuals()
            self._refresh()
            self._tell(lead)

        run(self._viewer, self.status, requests, scheduler, path, done)

    def _ask_for_zarr(self, name: str) -> Path | None:
        title = (
            "Save the result as"
            if self.to_disk.value
            else "The result is too large for memory. Save it as"
        )
        name, _ = QFileDialog.getSaveFileName(
            self.native, title, f"{name} denoised.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if not name:
            return None
        return Path(name if name.endswith(".zarr") else f"{name}.ome.zarr")

    def _docked(self, parent: Any) -> None:
        self._viewer.bind_key(
            _FLIP_KEY, None if parent is None else self._flip, overwrite=True
        )
        if parent is None:
            self._stop_preview()
            self.status.cancel()
