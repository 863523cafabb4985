"""What can be done with results: save them, and see what was removed."""

from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from napari_mind.gui import lineage
from napari_mind.gui.overlays import residual_keywords
from napari_mind.gui.parts import button
from napari_mind.gui.picker import Picker
from napari_mind.gui.status import Status
from napari_mind.io import record
from napari_mind.io.jobs.output import Target
from napari_mind.io.jobs.saving import save
from napari_mind.io.reading import stem
from napari_mind.plugin.layers import stack_of
from napari_mind.plugin.merging import input_type, lazily, merged


class Results:
    def __init__(self, viewer: napari.Viewer, picker: Picker, status: Status) -> None:
        self._viewer, self._picker, self._status = viewer, picker, status
        self.save_button = button(
            "Save\N{HORIZONTAL ELLIPSIS}",
            "Save the selected results as one file, with their pixel size, names and colours.",
            status.guarded(self._save),
        )
        self.keep_type = widgets.CheckBox(
            text="Save in the input's type, such as 16-bit",
            tooltip="Smaller files, with values rounded. Otherwise they are 32-bit floats.",
        )
        self.residual = widgets.CheckBox(
            text="Show what was removed (the residual)",
            tooltip="Add the raw image minus the result as a layer. It should look like "
            "pure noise.",
        )
        self._residuals: list[Any] = []
        self.residual.changed.connect(self.show_residuals)

    def flip(self) -> None:
        """Show the raw layers in place of their results, or the other way round."""
        pairs = self._pairs()
        before = any(result.visible for result, _ in pairs)
        for result, source in pairs:
            for other in lineage.results_of(self._viewer, source):
                other.visible = other == result and not before
            source.visible = before

    def _pairs(self) -> list[tuple[Any, Any]]:
        pairs = ((r, lineage.source_of(self._viewer, r)) for r in self._picker.results)
        return [(result, source) for result, source in pairs if source is not None]

    @property
    def comparable(self) -> bool:
        return bool(self._pairs())

    def show_residuals(self) -> None:
        lineage.remove(self._viewer, self._residuals)
        self._residuals = []
        for result, source in self._pairs() * self.residual.value:
            raw, picture = (lazily(stack_of(x).data) for x in (source, result))
            levels = [
                model.get("sigma") for model in result.metadata[record.KEY]["noise"]
            ]
            sigma = max(
                (level for level in levels if isinstance(level, float)), default=0
            )
            keywords = residual_keywords(source, sigma)
            layer = lineage.add_aid(
                self._viewer, raw.astype(np.float32) - picture, keywords
            )
            self._residuals.append(layer)

    def _save(self) -> None:
        layers = self._picker.results
        stack = merged(layers)
        first = (
            stack.files[0]
            if stack.files
            else Path(f"{stack.name.removesuffix(' denoised')}.tif")
        )
        name, kind = QFileDialog.getSaveFileName(
            self.save_button.native,
            "Save the result",
            str(first.parent / f"{stem(first)}_denoised.ome.tif"),
            "OME-TIFF (*.tif *.tiff);;OME-Zarr (*.zarr)",
        )
        if not name:
            return
        named = name.lower().endswith((".tif", ".tiff", ".zarr"))
        path = Path(
            name if named else name + (".ome.zarr" if "Zarr" in kind else ".ome.tif")
        )
        # The dialog has asked about replacing only the name that it returned.
        target = Target(path, stack.files, overwrite=named)
        dtype = input_type(layers) if self.keep_type.value else None
        self._status.start(
            partial(save, stack, target, dtype),
            layers,
            lambda _: self._status.say(f"Saved {path}."),
        )
