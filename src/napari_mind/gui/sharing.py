"""Buttons that save, load and copy the settings."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_mind.core.outputs import Target
from napari_mind.gui import recipes
from napari_mind.gui.form import Form
from napari_mind.gui.parts import button, group
from napari_mind.gui.picker import Picker
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.io import record, regions
from napari_mind.io.reading import load_settings, stem
from napari_mind.io.settings import settings_from
from napari_mind.plugin.layers import SOURCE_KEY, kind_with


class Sharing:
    def __init__(
        self, workspace: Workspace, picker: Picker, form: Form, status: Status
    ) -> None:
        self._workspace, self._picker = workspace, picker
        self._form, self._status = form, status
        actions = [
            (
                "Save settings\N{HORIZONTAL ELLIPSIS}",
                "Save these settings to a file.",
                self._save,
            ),
            (
                "Load settings\N{HORIZONTAL ELLIPSIS}",
                "Load settings from such a file, or from a denoised image.",
                self._load,
            ),
            ("Copy as Python", "Copy code that repeats this run.", self._copy_python),
            (
                "Copy as command",
                "Copy a command line that repeats this run.",
                self._copy_command,
            ),
            (
                "Copy methods paragraph",
                "Copy text for a paper on how the result was made, with the citation.",
                self._copy_methods,
            ),
        ]
        buttons = [
            button(text, tooltip, status.guarded(partial(self._reported, action)))
            for text, tooltip, action in actions
        ]
        self.panel = group(
            [group(buttons[n : n + 2], layout="horizontal") for n in (0, 2, 4)]
        )

    def _reported(self, action: Callable[[], str]) -> None:
        if outcome := action():
            self._status.say(outcome)

    def _save(self) -> str:
        layers = self._workspace.sources
        settings = (
            self._picker.settings(layers[0])
            if layers
            else self._form.recipe()("", (), {})
        )
        text = json.dumps(record.settings_record(settings), indent=2)
        path, _ = QFileDialog.getSaveFileName(
            self.panel.native,
            "Save settings",
            "mind-settings.json",
            "Settings (*.json)",
        )
        if path:
            Target.file(Path(path), (), overwrite=True).write(f"{text}\n".encode())
        return path and f"Saved the settings to {path}."

    def _load(self) -> str:
        path, _ = QFileDialog.getOpenFileName(
            self.panel.native,
            "Load settings",
            "",
            "Settings or a denoised image (*.json *.tif *.tiff)",
        )
        if path:
            settings = settings_from("denoise", load_settings(path))
            self._form.load(settings)
            if settings.axes and len(settings.axes) == len(
                self._picker.axes.line.value
            ):
                self._picker.axes.line.value = settings.axes
        return path and f"Loaded the settings from {path}."

    def _copy_methods(self) -> str:
        known = [layer.metadata for layer in self._workspace.chosen_results()]
        if not (records := [one[record.KEY] for one in known if record.KEY in one]):
            raise ValueError(
                "There is no result yet. Press Denoise, or select a result."
            )
        return _copied(record.methods(record.join_records(records)))

    def _copy_python(self) -> str:
        layers = [request.layer for request in self._picker.requests()]
        return _copied(
            "\n".join(
                recipes.as_python(self._picker.own_settings(x), x.name) for x in layers
            )
        )

    def _copy_command(self) -> str:
        layer, stack, settings, ranges = self._picker.requests()[0]
        known = layer.metadata
        if "channel" in known.get(SOURCE_KEY, {}):
            # The command takes the file, with all of its channels.
            axis = known[SOURCE_KEY]["channel"][0]
            axes = f"{stack.axes[:axis]}C{stack.axes[axis:]}"
            given = self._picker.settings(layer)
            settings = replace(
                settings, axes=axes, spacing=given.spacing, psf=given.psf
            )
        # A result remembers its source's files, but is not what they hold.
        source = (
            stack.files[0]
            if stack.files and record.KEY not in known
            else Path("INPUT.tif")
        )
        series = known.get(SOURCE_KEY, {}).get("series", 0)
        output = f"{stem(source)}_{kind_with(settings.psfs)}.ome.tif"
        command = recipes.as_command(settings, str(source), output, series)
        return _copied(
            command + (f" --region {regions.as_text(ranges)}" if ranges else "")
        )


def _copied(text: str) -> str:
    clipboard = QApplication.clipboard()
    assert clipboard is not None
    clipboard.setText(text)
    return "Copied to the clipboard."
