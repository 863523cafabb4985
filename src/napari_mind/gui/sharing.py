"""Buttons that save, load and copy the settings."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_mind.gui.form import Form
from napari_mind.gui.parts import group
from napari_mind.gui.picker import Picker
from napari_mind.gui.status import Status
from napari_mind.io import record
from napari_mind.io.reading import load_settings, stem
from napari_mind.plugin.layers import SOURCE_KEY
from napari_mind.settings import recipes
from napari_mind.settings.fields import Settings


class Sharing:
    def __init__(self, picker: Picker, form: Form, status: Status) -> None:
        self._picker, self._form, self._status = picker, form, status
        actions = {
            "Save\N{HORIZONTAL ELLIPSIS}": (
                self._save,
                "Save these settings to a file.",
            ),
            "Load\N{HORIZONTAL ELLIPSIS}": (
                self._load,
                "Load settings from such a file, or from a denoised image.",
            ),
            "Copy as Python": (self._copy_python, "Copy code that repeats this run."),
            "Copy as command": (
                self._copy_command,
                "Copy a command line that repeats this run.",
            ),
        }
        buttons = []
        for text, (action, tooltip) in actions.items():
            buttons.append(widgets.PushButton(text=text, tooltip=tooltip))
            buttons[-1].clicked.connect(partial(self._guarded, action))
        self.panel = group(
            [group(pair, layout="horizontal") for pair in (buttons[:2], buttons[2:])]
        )

    def _guarded(self, action: Callable[[], str], *_: Any) -> None:
        try:
            if outcome := action():
                self._status.say(outcome)
        except (OSError, ValueError, TypeError) as error:
            self._status.say(str(error), "error")

    def _settings(self) -> Settings:
        return self._form.settings(self._picker.axes.value)

    def _save(self) -> str:
        text = json.dumps(record.settings_record(self._settings()), indent=2)
        path, _ = QFileDialog.getSaveFileName(
            self.panel.native,
            "Save settings",
            "mind-settings.json",
            "Settings (*.json)",
        )
        if path:
            Path(path).write_text(text + "\n", encoding="utf-8")
        return path and f"Saved the settings to {path}."

    def _load(self) -> str:
        path, _ = QFileDialog.getOpenFileName(
            self.panel.native,
            "Load settings",
            "",
            "Settings or a denoised image (*.json *.tif *.tiff)",
        )
        if path:
            settings = Settings(**load_settings(path))
            self._form.load(settings)
            if settings.axes and len(settings.axes) == len(self._picker.axes.value):
                self._picker.axes.value = settings.axes
        return path and f"Loaded the settings from {path}."

    def _copy_python(self) -> str:
        return _copied(recipes.as_python(self._settings(), self._picker.stack().name))

    def _copy_command(self) -> str:
        stack, settings = self._picker.stack().fitting(self._settings())
        known = self._picker.layer.value.metadata
        # A result remembers its source's files, but is not what they hold.
        source = (
            stack.files[0]
            if stack.files and record.KEY not in known
            else Path("INPUT.tif")
        )
        series = known.get(SOURCE_KEY, {}).get("series", 0)
        return _copied(
            recipes.as_command(
                settings, str(source), f"{stem(source)}_denoised.ome.tif", series
            )
        )


def _copied(text: str) -> str:
    clipboard = QApplication.clipboard()
    assert clipboard is not None
    clipboard.setText(text)
    return "Copied to the clipboard."
