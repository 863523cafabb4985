"""The buttons that learn a model from the selected layers, and that save and load one."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qtpy.QtWidgets import QFileDialog

from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import LEARNING_SECONDS
from napari_mind.denoising.learning.model import SUFFIX, LearnedModel
from napari_mind.gui.form import Form
from napari_mind.gui.parts import button, forbid, group
from napari_mind.gui.picker import Picker
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import is_result
from napari_mind.jobs.learning import learn_from
from napari_mind.running.task import Result

_FILES = f"A learned model (*{SUFFIX})"


class Learning:
    def __init__(
        self, picker: Picker, form: Form, status: Status, preview: Callable[[], None]
    ) -> None:
        self._picker, self._choice, self._status = picker, form.model, status
        self._preview = preview
        self.button = button(
            "Learn from this image",
            "Train a small neural network on the selected layers. It is then tested on "
            "pixels that it did not learn from, and is used only if it improves the result.",
            status.guarded(self._learn),
        )
        self._save_button = button(
            "Save model\N{HORIZONTAL ELLIPSIS}",
            "Save the model, for other images of this kind or for a colleague.",
            status.guarded(self._save),
        )
        self._load_button = button(
            "Load model\N{HORIZONTAL ELLIPSIS}",
            "Load a saved model. This does not need PyTorch.",
            status.guarded(self._load),
        )
        files = group([self._save_button, self._load_button], layout="horizontal")
        self._panel = group([self.button, self._choice.about, self._choice.used, files])
        self.parts = [self._panel.native]

    def enable(self, waiting: str, obstacle: str) -> None:
        forbid(self.button, waiting or obstacle)
        forbid(self._load_button, waiting)
        none = "" if self._choice.held else "there is no model yet."
        forbid(self._save_button, waiting or none)

    def _learn(self) -> None:
        requests = self._picker.requests()
        layers = [request.layer for request in requests]
        if done := [layer.name for layer in layers if is_result(layer)]:
            raise ValueError(f"{done[0]} is a result. Learning needs the raw image.")
        if len({(r.settings.axes, r.settings.joint_axes) for r in requests}) > 1:
            raise ValueError(
                "The selected layers differ in their axes. Select one kind."
            )

        def work(monitor: Monitor) -> list[Result[LearnedModel]]:
            seconds = LEARNING_SECONDS / len(requests)
            images = [(r.stack, replace(r.settings, psf=None)) for r in requests]
            return [learn_from([image], seconds, monitor) for image in images]

        def finished(results: list[Result[LearnedModel]]) -> None:
            networks = tuple(one for result in results for one in result.value.networks)
            model = replace(results[0].value, networks=networks)
            self._choice.hold(model, ", ".join(layer.name for layer in layers))
            doubts = [text for result in results for text in result.notices]
            self._status.say_all(
                [model.summary(), *doubts], "warning" if doubts else ""
            )
            if self._choice.chosen:
                self._preview()

        self._status.start(work, layers, finished)

    def _save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self._panel.native, "Save the model", f"specimen{SUFFIX}", _FILES
        )
        if path and (model := self._choice.held):
            # The dialog has asked about replacing only the name that was typed.
            typed = Path(path).suffix.lower() == SUFFIX
            path += "" if typed else SUFFIX
            model.save(path, overwrite=typed)
            self._choice.hold(replace(model, path=path))
            self._status.say(f"Saved the model to {path}.")

    def _load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(
            self._panel.native, "Load a model", "", _FILES
        )
        if path:
            self._choice.hold(LearnedModel.load(path))
