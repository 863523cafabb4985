"""The controls that choose a measured PSF: a file, or an open image layer."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui import widgets

from napari_mind.core.notices import cause_of
from napari_mind.deconvolution.optics import MeasuredPsf
from napari_mind.gui.parts import choice, explain
from napari_mind.gui.workspace import Workspace
from napari_mind.io.settings import settings_from
from napari_mind.plugin.layers import stack_of

_TIP = "An image of one small bead or of a field of beads, or a computed PSF."


class PsfSources:
    """Averaging beads is slow, so the last outcome is cached, even if it is an error."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.file = widgets.FileEdit(label="PSF")
        explain(self.file, _TIP)
        # Its values are identifiers, so that a remembered choice keeps no layer alive.
        self.layer = choice("PSF layer", _TIP, lambda _: self._layers())
        workspace.changed.connect(self.layer.reset_choices)
        self._key: Any = None
        self._pixels: Any = None
        self._outcome: list[MeasuredPsf] | str = []

    def _layers(self) -> list[tuple[str, str]]:
        images = self._workspace.images()
        return [("choose a layer", ""), *((x.name, str(x.unique_id)) for x in images)]

    def from_file(self) -> list[MeasuredPsf]:
        path = Path(self.file.line_edit.value.strip())
        if not path.name or not path.exists():
            raise ValueError("Choose the file of the PSF.")
        path = path.absolute()
        return self._kept((path, path.stat().st_mtime_ns), lambda: _psfs_in(path))

    def from_layer(self) -> list[MeasuredPsf]:
        images = self._workspace.images()
        layer = next((x for x in images if str(x.unique_id) == self.layer.value), None)
        if layer is None:
            raise ValueError("Choose the layer of the beads or the PSF.")
        # The layer may differ from its file, so the PSF does not claim to be that file's.
        stack = replace(stack_of(layer), files=())
        key = (id(stack.data), stack.axes, stack.sizes)
        self._pixels = stack.data  # While they live, no other array has their id.
        psfs = self._kept(key, lambda: _psfs_in(stack))
        return [replace(psf, name=f"the layer '{layer.name}'") for psf in psfs]

    def _kept(
        self, key: Any, compute: Callable[[], list[MeasuredPsf]]
    ) -> list[MeasuredPsf]:
        if key != self._key:
            try:
                self._outcome = compute()
            except (OSError, ValueError) as error:
                self._outcome = cause_of(error)
            self._key = key
        if isinstance(self._outcome, str):
            raise ValueError(self._outcome)
        return self._outcome


def _psfs_in(source: Any) -> list[MeasuredPsf]:
    psfs = settings_from("denoise", {"psf": source}).psfs
    return [psf for psf in psfs if isinstance(psf, MeasuredPsf)]
