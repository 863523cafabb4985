"""The "MIND denoising" dock widget."""

from pathlib import Path
from typing import Any

import napari
from magicgui import widgets
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_mind.base.sources import as_source
from napari_mind.gui.form import Form
from napari_mind.gui.parts import WIDTH, entry, folded, forbid, group
from napari_mind.gui.picker import Picker
from napari_mind.gui.plots import Plot, Series, convergence_series
from napari_mind.gui.preview import Preview
from napari_mind.gui.run import Run, Wishes, fits_in_memory
from napari_mind.gui.sharing import Sharing
from napari_mind.gui.status import Status
from napari_mind.io.stack import Stack
from napari_mind.pipeline.plan import lay_out
from napari_mind.pipeline.report import Report
from napari_mind.settings.fields import Settings

# The view and the settings must rest this long before the preview follows.
_SETTLE_MILLISECONDS = 300
_READY = (
    "Ready. Preview shows the visible region quickly; Denoise does the whole layer."
)


class DenoiseWidget(widgets.Container[Any]):
    """A thin front over `Settings` and the pipeline."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = viewer = napari_viewer
        self.picker = Picker(
            viewer, "Layer", "The image to denoise. It is never changed."
        )
        self.form, self.status = Form(), Status(viewer)
        self.preview_button = widgets.PushButton(
            text="Preview",
            tooltip="Denoise only the visible region of this slice, and follow the view "
            "and the settings. Press again to stop.",
        )
        self.preview_button.native.setCheckable(True)
        self.denoise_button = widgets.PushButton(
            text="Denoise", tooltip="Denoise the whole layer into a new one."
        )
        buttons = group([self.preview_button, self.denoise_button], layout="horizontal")
        first_view = group(self.picker.controls + self.form.basic, labels=True)
        super().__init__(widgets=[first_view, buttons, self.status], labels=False)
        self.min_width = WIDTH
        self.native.layout().addWidget(self._folded_sections(), 1)

        self._preview = Preview(viewer, self.status, self._explain)
        self._running = False
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._update_preview)
        self.picker.layer.changed.connect(self._stop_preview)
        self.picker.changed.connect(self._settings_changed)
        self.form.changed.connect(self._settings_changed)
        self.status.busy_changed.connect(self._enable)
        self.status.cancel_button.clicked.connect(self._stop_preview)
        self.preview_button.clicked.connect(self._toggle_preview)
        self.denoise_button.clicked.connect(self._denoise)
        self.native_parent_changed.connect(self._undocked)
        for event in (
            viewer.dims.events.current_step,
            viewer.scene.camera.events.center,
            viewer.scene.camera.events.zoom,
        ):
            event.connect(self._view_changed)
        self._settings_changed()

    def _folded_sections(self) -> QScrollArea:
        self.scheduler = entry(
            "Scheduler",
            "The address of a Dask scheduler, to run on a cluster.",
            "this computer",
        )
        self.to_disk = widgets.CheckBox(
            text="Write the result to disk",
            tooltip="Write an OME-Zarr. A result too large for memory always is.",
        )
        self.residual = widgets.CheckBox(
            text="Add the residual layer",
            tooltip="What was removed. It should look like pure noise.",
        )
        self.significance = widgets.CheckBox(
            text="Add the significance layer",
            tooltip="Where what was removed comes within 20% of being significant: green where "
            "the data is brighter than the result, magenta where darker. Not for "
            "results on disk.",
        )
        self.noise_plot = Plot(
            "Noise: measured (dots) and modelled (line)",
            "intensity",
            "Sigma against intensity, one colour per channel. The dots should follow the line.",
        )
        self.convergence_plot = Plot(
            "Constraint gap (blue) and excess (orange)",
            "iteration",
            "Both must fall under the tolerance. This is the slowest tile.",
            logarithmic=True,
        )
        self._sharing = Sharing(self.picker, self.form, self.status)
        self._panels = [
            group([self.residual, self.significance]),
            group([*self.form.advanced, self.scheduler, self.to_disk], labels=True),
        ]
        contents = {
            "Understand the result": [
                self._panels[0].native,
                self.noise_plot,
                self.convergence_plot,
            ],
            "Repeat this run": [self._sharing.panel.native],
            "Advanced": [self._panels[1].native],
        }
        page, area = QWidget(), QScrollArea()
        column = QVBoxLayout(page)
        column.setContentsMargins(0, 0, 0, 0)
        self.sections = {
            title: folded(title, parts) for title, parts in contents.items()
        }
        for section in self.sections.values():
            column.addWidget(section)
        column.addStretch()
        area.setWidget(page)
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        return area

    def _request(self) -> tuple[Stack, Settings]:
        """Return the layer and the settings, or raise what stands in the way of a run."""
        stack, settings = self.picker.stack().fitting(
            self.form.settings(self.picker.axes.value)
        )
        lay_out(as_source(stack.data), settings)
        return stack, settings

    def _obstacle(self) -> str:
        try:
            self._request()
        except (ValueError, TypeError) as error:
            return str(error)
        return ""

    def _settings_changed(self) -> None:
        layer = self.picker.layer.value
        shape = None if layer is None else tuple(map(int, layer.level_shapes[0]))
        self.form.rule_out(shape, self.picker.axes.value.upper())
        self._blocked = self._obstacle()
        if not self.status.busy:
            self.status.say(
                self._blocked or _READY, "error" if self._blocked and shape else ""
            )
        self._enable()
        self._view_changed()

    def _enable(self) -> None:
        self._running &= self.status.busy
        reason = "a run is under way." if self._running else self._blocked
        forbid(self.denoise_button, reason)
        forbid(self.preview_button, reason)

    def _view_changed(self, *_: Any) -> None:
        if self.preview_button.native.isChecked():
            self._settle.start(_SETTLE_MILLISECONDS)

    def _toggle_preview(self) -> None:
        if self.preview_button.native.isChecked():
            self.preview_button.text = "Stop preview"
            self._update_preview()
        else:
            self._stop_preview()
            self.status.say(_READY)

    def _update_preview(self) -> None:
        if self.preview_button.native.isChecked() and not self._obstacle():
            self._preview.update(self.picker.layer.value, *self._request())

    def _stop_preview(self) -> None:
        if self.preview_button.text == "Preview":
            return
        self.preview_button.text = "Preview"
        with self.preview_button.changed.blocked():
            self.preview_button.native.setChecked(False)
        self._settle.stop()
        self.status.cancel()
        self._preview.clear()

    def _denoise(self) -> None:
        self._stop_preview()
        try:
            stack, settings = self._request()
            extras, path = (self.residual.value, self.significance.value), None
            fits = fits_in_memory(stack.data.shape, 1 + 2 * sum(extras))
            if (self.to_disk.value or not fits) and not (
                path := self._ask_for_zarr(stack)
            ):
                return
            wishes = Wishes(self.scheduler.value.strip() or "threads", *extras, path)
            if ":" not in wishes.scheduler and wishes.scheduler != "threads":
                raise ValueError(
                    "Scheduler takes an address such as tcp://HOST:8786, or nothing."
                )
            Run(
                self._viewer,
                self.status,
                self._explain,
                self.picker.layer.value,
                stack,
                settings,
                wishes,
            )
        except (OSError, ValueError, TypeError, MemoryError) as error:
            self.status.say(str(error), "error")
            return
        self._running = True
        self._enable()

    def _ask_for_zarr(self, stack: Stack) -> Path | None:
        title = (
            "Save the result as"
            if self.to_disk.value
            else "The result is too large for memory. Save it as"
        )
        name, _ = QFileDialog.getSaveFileName(
            self.native, title, f"{stack.name} denoised.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if not name:
            return None
        return Path(name if name.endswith(".zarr") else f"{name}.ome.zarr")

    def _explain(self, lead: str, report: Report, noise: list[Series]) -> None:
        warnings = report.warnings()
        self.status.say(
            "\n\n".join([lead, *warnings, report.summary()]),
            "warning" if warnings else "",
        )
        self.noise_plot.show_series(noise, "There was no noise to measure.")
        self.convergence_plot.show_series(
            convergence_series(report.convergence),
            "The picture passed the test within one step.",
        )

    def _undocked(self, parent: Any) -> None:
        if parent is None:
            self._stop_preview()
            self.status.cancel()
