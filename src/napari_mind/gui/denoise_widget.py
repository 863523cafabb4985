"""The "MIND denoising" dock widget."""

from functools import partial
from typing import Any

import napari
from magicgui import widgets

from napari_mind.gui.job import Job
from napari_mind.layers import denoise_layer


class DenoiseWidget(widgets.Container):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = napari_viewer
        self.layer = widgets.create_widget(
            annotation=napari.layers.Image, label="Layer"
        )
        self.denoise = widgets.PushButton(text="Denoise")
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.progress = widgets.ProgressBar(label=" ")
        self.status = widgets.Label(label=" ")
        parts = [self.layer, self.denoise, self.cancel, self.progress, self.status]
        super().__init__(widgets=parts)
        self.job = Job(self.native)
        self.denoise.clicked.connect(self._start)
        self.cancel.clicked.connect(self.job.cancel)
        self.job.progressed.connect(self._progressed)
        self.job.succeeded.connect(self._add)
        self.job.failed.connect(self._end)
        self.job.cancelled.connect(partial(self._end, "Cancelled."))

    def _start(self) -> None:
        layer = self.layer.value
        self.denoise.enabled, self.cancel.enabled = False, True
        self.job.start(lambda monitor: denoise_layer(layer, monitor=monitor))

    def _progressed(self, stage: str, done: int, total: int) -> None:
        self.status.value, self.progress.max, self.progress.value = stage, total, done

    def _add(self, layers: list[Any]) -> None:
        for data, keywords, _ in layers:
            self._viewer.add_image(data, **keywords)
        self._end("Done.")

    def _end(self, message: object) -> None:
        self.status.value = str(message)
        self.denoise.enabled, self.cancel.enabled = True, False
