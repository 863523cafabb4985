"""The controls for deconvolution, and a picture of the PSF that they give."""

import math
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from magicgui import widgets
from psygnal import Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.gui.numbers import number, whole_numbers
from napari_mind.gui.parts import (
    WIDTH,
    choice,
    entry,
    explain,
    group,
    paragraph,
    select_choice,
    write,
)
from napari_mind.gui.voxel import Voxel
from napari_mind.io.psfs import read_psfs
from napari_mind.io.stack import Stack
from napari_mind.optics import MeasuredPsf, Microscope, kernel_for
from napari_mind.optics.microscope import KINDS, microscopes
from napari_mind.optics.shaping import widths
from napari_mind.settings.fields import COMPUTED, Settings

_FILE, _SIDE = "file", 128
# Numbers within this share of each other describe the same optics.
_SAME = 0.02
_CHOICES = [
    # Not None, since magicgui reports no change to that.
    ("no deconvolution", ""),
    ("as the image's file says", COMPUTED),
    *zip(("wide-field", "confocal", "spinning disk", "two-photon"), KINDS, strict=True),
    ("a PSF from a file", _FILE),
]
_ENTRIES = {
    "numerical_aperture": ("NA", "The objective's numerical aperture."),
    "wavelength": (
        "Light (nm)",
        "The emitted light's wavelength, or for two-photon the laser's. One, or one for "
        "each channel.",
    ),
    "refractive_index": (
        "Immersion",
        "The immersion medium's refractive index: 1.515 for oil, 1.33 for water, 1 for air.",
    ),
}


class Optics:
    changed = Signal()

    def __init__(self) -> None:
        self.voxel = Voxel()
        self.kind = choice(
            "Optics",
            "Also undo the microscope's blur. How far to go is found from the data.",
            _CHOICES,
        )
        self.numbers = {
            name: entry(*texts, "from the file") for name, texts in _ENTRIES.items()
        }
        self.file = widgets.FileEdit(label="PSF")
        explain(self.file, "An image of one small bead, or a computed PSF.")
        self.sections, self.caption = QLabel(), paragraph(WIDTH - 45)
        self.sections.setToolTip("The first layer's PSF, from above and from the side.")
        controls = [self.kind, *self.numbers.values(), self.file]
        self._panel = group([*controls, *self.voxel.fields.values()], labels=True)
        self.parts = [self._panel.native, self.sections, self.caption.native]
        self.remembered: dict[str, Any] = {"PSF": self.file.line_edit}
        self.remembered |= {one.label: one for one in controls[:-1]}
        self.remembered |= {one.label: one for one in self.voxel.fields.values()}
        for control in self.remembered.values():
            control.changed.connect(self._changed)
        self._changed()

    def _changed(self) -> None:
        for line in self.numbers.values():
            line.visible = self.kind.value in (COMPUTED, *KINDS)
        self.file.visible = self.kind.value == _FILE
        self.changed.emit()

    def psf(self) -> Any:
        """Return the setting, or raise what is wrong with it."""
        if (kind := self.kind.value) == _FILE:
            path = Path(self.file.line_edit.value.strip())
            if not path.name or not path.exists():
                raise ValueError("Choose the file of the PSF.")
            return _psfs_in(path.absolute(), path.stat().st_mtime_ns)
        if kind not in (COMPUTED, *KINDS):
            return kind or None
        lines = dict(self.numbers)
        numbers = {"wavelength": whole_numbers(lines.pop("wavelength"))}
        for name, line in lines.items():
            numbers[name] = () if (value := number(line)) is None else (value,)
        return microscopes([kind], {k: v for k, v in numbers.items() if v})

    def conflicts(self, stack: Stack) -> dict[str, tuple[Any, Any]]:
        """Return what was entered and what an image says, by the label of each control."""
        found: dict[str, tuple[Any, Any]] = {}
        if self.kind.value:
            found |= self.voxel.conflicts(stack.sizes)
        if self.kind.value not in (COMPUTED, *KINDS):
            return found
        entered = self.psf()
        for known in stack.optics:
            if self.kind.value in KINDS and known.get("kind") not in (
                None,
                self.kind.value,
            ):
                found[self.kind.label] = (self.kind.value, known["kind"])
            recorded = Microscope(entered[0].kind).completed(known)
            for name, line in self.numbers.items():
                ours, theirs = (
                    [getattr(one, name) for one in entered],
                    getattr(recorded, name),
                )
                if (
                    ours[0]
                    and theirs
                    and not any(
                        math.isclose(one, theirs, rel_tol=_SAME) for one in ours
                    )
                ):
                    found[line.label] = (ours[0], theirs)
        return found

    def withdraw(self, labels: Collection[str]) -> None:
        """Leave it to the image to fill in these controls."""
        for label in labels:
            self.remembered[label].value = COMPUTED if label == self.kind.label else ""

    def load(self, settings: Settings) -> None:
        self.voxel.load(settings)
        if isinstance(psf := settings.psf, Microscope):
            self.kind.value = psf.kind or COMPUTED
            for name, line in self.numbers.items():
                line.value = f"{getattr(psf, name) or ''}"
        else:
            select_choice(self.kind, psf or "", "as loaded")

    def show(self, stack: Stack | None, settings: Settings | None) -> None:
        """Draw the PSF that these settings, which are fitted to the stack, come to."""
        self.voxel.hint(stack.sizes if stack else {})
        if not (stack and settings and settings.psfs):
            self.sections.clear()
            write(self.caption, "")
            return
        layout = Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
        psf = settings.psfs[0]
        kernel = kernel_for(psf, layout, settings.spacing)
        sizes = [f"{width:.2g}" for width in widths(kernel)[layout.timed :]]
        write(
            self.caption,
            f"Using {psf.describe()}. It is {' x '.join(sizes)} pixels wide.",
        )
        kernel = kernel.reshape((1, 1, *kernel.shape)[-3:])
        views = [kernel[len(kernel) // 2], kernel[:, kernel.shape[1] // 2]]
        shown = np.hstack([_enlarged(view) for view in views[: 1 + (len(kernel) > 1)]])
        # The root brings out the faint rings.
        grey = np.rint(255 * (shown / kernel.max()) ** 0.35).astype(np.uint8)
        height, width = grey.shape
        image = QImage(
            grey.tobytes(), width, height, width, QImage.Format.Format_Grayscale8
        )
        self.sections.setPixmap(QPixmap.fromImage(image.copy()))


def _enlarged(view: Array) -> Array:
    edge = max(view.shape)
    square = np.pad(view, [((edge - n) // 2,) * 2 for n in view.shape])
    at = np.arange(_SIDE) * edge // _SIDE
    return square[np.ix_(at, at)]


@lru_cache(maxsize=2)
def _psfs_in(path: Path, changed: int) -> list[MeasuredPsf]:
    try:
        return read_psfs(path)
    except OSError as error:
        raise ValueError(str(error)) from error
