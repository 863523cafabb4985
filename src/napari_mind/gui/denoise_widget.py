"""The "MIND denoising" dock widget."""

from typing import Any

import napari
from magicgui import widgets
from qtpy.QtCore import QTimer

from napari_mind.core.notices import Remedy, worded
from napari_mind.gui.canvas import camera
from napari_mind.gui.folder import Folder
from napari_mind.gui.form import Form, is_movie
from napari_mind.gui.launching import Launcher
from napari_mind.gui.learning import Learning
from napari_mind.gui.memory import memory, remember
from napari_mind.gui.opening import Opening
from napari_mind.gui.parts import WIDTH, button, closed_section, forbid, group
from napari_mind.gui.picker import Picker
from napari_mind.gui.plots import Series, side_by_side
from napari_mind.gui.preview import Preview
from napari_mind.gui.report_view import ReportView
from napari_mind.gui.results import Results, result_names
from napari_mind.gui.sharing import Sharing
from napari_mind.gui.status import Status
from napari_mind.gui.wording import WIDGETS
from napari_mind.gui.workspace import PREVIEW, Workspace, is_result
from napari_mind.io import record

# The preview is updated once the view and the settings have not changed for this long.
_SETTLE_MILLISECONDS = 300
_FLIP_KEY = "B"
_FOLDER = "A folder of files"
_READY = "Ready. Preview shows the visible region at once."


class DenoiseWidget(widgets.Container[Any]):
    """The controls for `Settings`, and the buttons that run the pipeline."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self.workspace = workspace = Workspace(napari_viewer)
        self._viewer = viewer = workspace.viewer
        self.form, self.status = form, status = Form(workspace), Status(viewer)
        self.picker = picker = Picker(workspace, form)
        self.report_view = ReportView(status)
        self.opening = Opening(workspace, picker.axes, status)
        self.launcher = Launcher(workspace, picker, form, status, self._finished)
        self.denoise_button = self.launcher.button
        self.results = Results(workspace, picker, status, self.launcher.press)
        self.folder = Folder(form, status, lambda: self.results.keep_type.value)
        self._preview = Preview(workspace, status, self.report_view)
        self.learning = Learning(
            picker, form, status, lambda: self._set_previewing(True)
        )
        self._plots = memory(viewer, "plots")
        self._previewing = False
        self.preview_button = button(
            "Preview",
            "Denoise only the visible region of this plane. The preview is updated when you "
            "move the view or change a setting. Press again to stop.",
            lambda: self._set_previewing(not self._previewing),
        )
        self.flip_button = button(
            f"Before / after ({_FLIP_KEY})",
            "Switch between the raw image and the result.",
            workspace.flip,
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
                self.results.only_selected,
                status.panel,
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
        self._refresh()

    def _fold_the_rest(self) -> None:
        self._sharing = Sharing(self.workspace, self.picker, self.form, self.status)
        self._panels = method, advanced = (
            group(self.form.method, labels=True),
            group(
                [self.picker.axes.line, *self.form.advanced, self.launcher.to_disk],
                labels=True,
            ),
        )
        contents = {
            "Details, and the exact statement": [
                self.results.residual.native,
                *self.report_view.parts,
            ],
            "Only a part": self.picker.region.parts,
            "Learn from the specimen": self.learning.parts,
            "Sharpen (deconvolve)": self.form.optics.parts,
            _FOLDER: self.folder.parts,
            "The method": [method.native],
            "Repeat this run": [self._sharing.panel.native],
            "Advanced": [advanced.native],
        }
        self.sections = {
            title: closed_section(title, parts) for title, parts in contents.items()
        }
        self.native.layout().addWidget(self.status.above([*self.sections.values()]), 1)

    def _connect(self) -> None:
        viewer, form, status = self._viewer, self.form, self.status
        self._settle.timeout.connect(self._update_preview)
        self.workspace.moved.connect(self._preview.clear)
        self.picker.changed.connect(self._changed)
        form.changed.connect(self._changed)
        form.strength.changed.connect(self._strength_changed)
        form.dragged.connect(self._dragged)
        self.results.only_selected.changed.connect(status.question.dismiss)
        self.sections[_FOLDER].toggled.connect(self._offer_choices)
        status.said.connect(self._offer_choices)
        status.busy_changed.connect(self._enable)
        status.claimed.connect(self._stop_preview)
        status.cancel_button.clicked.connect(self._stop_preview)
        self.native_parent_changed.connect(self._docked)
        viewer.layers.events.removed.connect(self._layer_removed)
        view = camera(viewer).events
        for event in (viewer.dims.events.current_step, view.center, view.zoom):
            event.connect(self._view_changed)

    def _changed(self) -> None:
        # An open question was about the earlier layers and settings, so it no longer applies.
        self.status.question.dismiss()
        self._refresh()

    def _refresh(self) -> None:
        """Follow the selection and the settings."""
        layers, form, status = self.workspace.sources, self.form, self.status
        shape = tuple(map(int, layers[0].level_shapes[0])) if layers else ()
        form.rule_out(shape, self.picker.axes.of(layers[0]) if layers else "")
        self.picker.region.show("".join(map(self.picker.axes.of, layers)))
        self.denoise_button.text = form.verb
        stack = None
        try:
            form.optics.follow(self.picker.channels())
            stack = self.picker.axes.stack(layers[0]) if layers else None
            form.optics.show(stack, self.picker.requests()[0].settings)
            self._caution, self._obstacle = self.launcher.caution(), ""
        except (ValueError, TypeError) as error:
            form.optics.show(stack, None)
            self._caution, self._obstacle = "", worded(error, WIDGETS)
        if self._obstacle and not status.occupied:
            self._preview.clear()
            status.say(self._obstacle, "error" if layers else "")
        elif not (status.busy or self._previewing):
            self._tell()
        self.results.refresh()
        self._enable()
        self._view_changed()

    def _offer_choices(self, *_: Any) -> None:
        """Show the tick boxes that apply to this image, to a folder, or to the message."""
        form, folder = self.form, self.sections[_FOLDER].isExpanded()
        movies = (
            is_movie(self.picker.axes.of(x), x.level_shapes[0])
            for x in self.workspace.sources
        )
        form.frames.visible = folder or any(movies)
        advised = Remedy.REMOVE_DEFECTS in self.status.remedies
        form.hot_pixels.visible = folder or advised or form.hot_pixels.value

    def _tell(self, lead: str = "", note: str = "") -> None:
        """Show the report of the selected results, or say what a run would do."""
        results = list(filter(is_result, self.workspace.selected))
        recorded = [layer for layer in results if record.KEY in layer.metadata]
        intention = "" if self._obstacle else self.launcher.intention()
        scope = "" if self._obstacle else self.launcher.scope()
        if not recorded:
            self.report_view.clear()
            ready = f"{_READY} {scope}"
            first = f"{result_names(results)}: Save writes it." if results else ready
            kind = "warning" if self._caution else ""
            self.status.say_all([self._caution, first, intention], kind)
            return
        lead += f"{result_names(results)}.{note}"
        if any(map(self.picker.outdated, results)):
            lead += (
                f" The settings have changed since: press {self.form.verb} to use them."
            )
        if scope and any(map(self.picker.elsewhere, results)):
            lead += f" The part has changed since. {scope}"
        plots = [self._plots.get(str(layer.unique_id), []) for layer in recorded]
        self.report_view.tell(
            f"{lead} {self._caution}".strip(),
            [layer.metadata[record.KEY] for layer in recorded],
            side_by_side(plots),
        )

    def _finished(
        self, made: list[tuple[Any, list[Series]]], lead: str, note: str
    ) -> None:
        self._plots |= {str(layer.unique_id): noise for layer, noise in made}
        self.workspace.select([layer for layer, _ in made])
        self.results.show_residuals()
        self._refresh()
        self._tell(lead, note)

    def _enable(self) -> None:
        waiting = "other work is under way." if self.status.occupied else ""
        forbid(self.denoise_button, waiting or self._obstacle)
        forbid(
            self.preview_button, waiting or ("" if self._previewing else self._obstacle)
        )
        forbid(self.folder.button, waiting)
        self.learning.enable(waiting, self._obstacle)
        none = "there is no result yet."
        saveable = self.workspace.chosen_results()
        forbid(self.results.save_button, waiting or ("" if saveable else none))
        comparable = self._previewing or self.workspace.pairs()
        forbid(self.flip_button, waiting or ("" if comparable else none))
        self._offer_choices()

    def _flip(self, *_: Any) -> None:
        self.flip_button.native.click()

    def _layer_removed(self, event: Any) -> None:
        if self.workspace.helper_layers.purpose_of(event.value) == PREVIEW:
            self._stop_preview()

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
        self.status.question.dismiss()
        self.preview_button.text = "Stop preview" if previewing else "Preview"
        if previewing:
            self._update_preview()
            self._enable()
        else:
            self._settle.stop()
            self._preview.clear()
            self._refresh()

    def _stop_preview(self) -> None:
        if self._previewing:
            self._set_previewing(False)

    def _update_preview(self) -> None:
        if self._previewing and not self._obstacle:
            self._preview.update(self.picker.requests(), self._caution)

    def _docked(self, parent: Any) -> None:
        self._viewer.bind_key(
            _FLIP_KEY, None if parent is None else self._flip, overwrite=True
        )
        if parent is None:
            self._stop_preview()
            self.status.cancel()
