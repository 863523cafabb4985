"""The Denoise button: it says what it will do, asks if that is in doubt, and starts the run."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from napari_mind.core.memory import leaves_room, size
from napari_mind.core.stack import Stack
from napari_mind.gui.form import Form
from napari_mind.gui.parts import button
from napari_mind.gui.picker import Picker, Request
from napari_mind.gui.plots import Series
from napari_mind.gui.region import in_words
from napari_mind.gui.run import start_run
from napari_mind.gui.status import Status
from napari_mind.gui.voxel import MICRONS
from napari_mind.gui.workspace import Workspace, is_result
from napari_mind.plugin.layers import kind_of, kind_with

#: Called with each new layer and its noise plot, and with the message's start and end.
Done = Callable[[list[tuple[Any, list[Series]]], str, str], None]


class Launcher:
    def __init__(
        self,
        workspace: Workspace,
        picker: Picker,
        form: Form,
        status: Status,
        done: Done,
    ) -> None:
        self._workspace, self._picker, self._form = workspace, picker, form
        self._status, self._done = status, done
        self._accepted: Any = None
        self.press = status.guarded(self._confirm)
        self.button = button(
            "Denoise",
            "Process each selected layer, and add the result as a new layer.",
            self.press,
        )
        self.to_disk = widgets.CheckBox(
            text="Write the result to disk",
            tooltip="Write the result to an OME-Zarr. This always happens if it is too "
            "large for memory.",
        )

    def scope(self) -> str:
        """Say how much of the image a press would take."""
        part = in_words(self._picker.requests()[0].ranges)
        taken = f"takes only a part: {part}" if part else "does all of it"
        return f"{self._form.verb} {taken}."

    def intention(self) -> str:
        """Say what a press would do, if that is more than denoising."""
        requests = self._picker.requests()
        psfs = dict.fromkeys(
            psf.describe() for r in requests for psf in r.settings.psfs
        )
        if not psfs:
            return ""
        sizes = requests[0].stack.sizes
        voxel = ", ".join(f"{letter} {length:.4g}" for letter, length in sizes.items())
        return f"Deconvolve uses {' and '.join(psfs)}" + (
            f", on voxels of {voxel} {MICRONS}." if sizes else "."
        )

    def caution(self) -> str:
        """Return a warning if the run, as it is set up now, is probably a mistake."""
        return " ".join(filter(None, [self._repetition(), self._disagreement()]))

    def _repetition(self) -> str:
        done = list(filter(is_result, self._workspace.sources))
        return (
            f"{done[0].name} is already {kind_of(done[0])}. MIND needs the raw image, "
            "because it must measure the noise."
            if done
            else ""
        )

    def _conflicts(self) -> dict[str, tuple[Any, Any]]:
        stacks = map(self._picker.axes.stack, self._workspace.sources)
        found = map(self._form.optics.conflicts, stacks)
        return {label: pair for conflicts in found for label, pair in conflicts.items()}

    def _disagreement(self) -> str:
        conflicts = self._conflicts()
        if not conflicts or self._accepted == (self._workspace.sources, conflicts):
            return ""
        listed = "; ".join(
            f"{label} is {_shown(entered)}, but the image says {_shown(known)}"
            for label, (entered, known) in conflicts.items()
        )
        return f"The values under Sharpen do not match this image: {listed}."

    def _confirm(self) -> None:
        self._picker.requests()
        guarded, question = self._status.guarded, self._status.question
        if text := self._disagreement():
            answers = {
                "Use the image's values": guarded(self._withdraw),
                "Use my values": guarded(self._accept),
            }
            question.ask(text, answers)
        elif text := self._repetition():
            question.ask(text, {"Do it again": guarded(self._start)})
        else:
            self._start()

    def _withdraw(self) -> None:
        self._form.optics.withdraw(self._conflicts())
        self._confirm()

    def _accept(self) -> None:
        self._accepted = (self._workspace.sources, self._conflicts())
        self._confirm()

    def _start(self) -> None:
        picker, workspace = self._picker, self._workspace
        self._status.claimed.emit()
        requests, scheduler, path = picker.requests(), self._form.cluster(), None
        pixels = sum(math.prod(request.shape) for request in requests)
        if self.to_disk.value or not leaves_room(pixels):
            path = self._ask_for_zarr(requests[0], pixels)
            if path is None:
                return
        lead = f"Done, and saved to {path}: " if path else "Done: "
        if any(map(picker.axes.unanswered, workspace.sources)):
            lead = f"Done, with the axes guessed as {picker.axes.line.value}{lead[4:]}"

        def done(made: list[tuple[Any, list[Series]]]) -> None:
            rescaled = [self._give_voxel_size(request) for request in requests]
            note = (
                " The raw image now has the same voxel size, so that the two line up."
            )
            self._done(made, lead, note if any(rescaled) else "")

        start_run(workspace, self._status, requests, scheduler, path, done)

    def _give_voxel_size(self, request: Request) -> bool:
        """Give a source and its overlays the run's voxel size. Tell whether that changed it."""
        source, stack = request.layer, request.stack
        known = self._picker.axes.stack(source).sizes
        letters = [a for a, length in stack.sizes.items() if known.get(a) != length]
        if not (request.settings.psfs and letters):
            return False
        viewer = self._workspace.viewer
        position = viewer.dims.current_step
        _rescale(self._workspace.lying_on(source), source, stack, letters)
        viewer.dims.current_step = position
        viewer.fit_to_view()
        return True

    def _ask_for_zarr(self, request: Request, pixels: int) -> Path | None:
        title = (
            f"Save the result ({size(4 * pixels)}) as"
            if self.to_disk.value
            else f"The result ({size(4 * pixels)}) is too large for memory. Save it as"
        )
        kind = kind_with(request.settings.psfs)
        name, _ = QFileDialog.getSaveFileName(
            self.button.native,
            title,
            f"{request.stack.name} {kind}.ome.zarr",
            "OME-Zarr (*.zarr)",
        )
        if not name:
            return None
        return Path(name if name.endswith(".zarr") else f"{name}.ome.zarr")


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def _rescale(
    layers: Sequence[Any], source: Any, stack: Stack, letters: Sequence[str]
) -> None:
    """Stretch layers alike, until the source has the stack's size along these axes."""
    factor, units = np.ones(source.ndim), list(source.units)
    old, new = np.array(source.translate), np.array(source.translate)
    for letter in letters:
        axis = stack.axes.index(letter)
        factor[axis] = stack.spacing[letter] / abs(source.scale[axis])
        new[axis], units[axis] = stack.origin.get(letter, 0), stack.units[letter]
    for layer in layers:
        layer.scale = layer.scale * factor
        layer.translate = new + (layer.translate - old) * factor
        layer.units = units
