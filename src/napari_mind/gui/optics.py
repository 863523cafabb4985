"""The controls for deconvolution."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from psygnal import Signal
from qtpy.QtWidgets import QLabel

from napari_mind.core.axes import Layout
from napari_mind.core.settings import COMPUTED, Settings
from napari_mind.core.stack import Stack
from napari_mind.deconvolution.optics import Microscope
from napari_mind.deconvolution.optics.microscope import IMMERSIONS, KINDS, WITH_PINHOLE
from napari_mind.gui.channels import Channels
from napari_mind.gui.parts import choice, entry, group, number, select_choice
from napari_mind.gui.psf_picture import PsfPicture
from napari_mind.gui.psf_sources import PsfSources
from napari_mind.gui.voxel import MICRONS, Voxel
from napari_mind.gui.wavelengths import Wavelengths
from napari_mind.gui.workspace import Workspace

_FILE, _LAYER = "file", "layer"
# Numbers within this share of each other describe the same optics. It is a judgement,
# which lets a user round a value, as in 1.52 for 1.515.
_SAME = 0.02
_CHOICES = [
    # Not None, since magicgui reports no change to that.
    ("no deconvolution", ""),
    ("as the image's file says", COMPUTED),
    *zip(("wide-field", "confocal", "spinning disk", "two-photon"), KINDS, strict=True),
    ("beads or a PSF in a file", _FILE),
    ("beads or a PSF in a layer", _LAYER),
]
# Each field's label and tooltip, and what holds if neither it nor the image has a value.
_ENTRIES = {
    "numerical_aperture": ("NA", "The objective's numerical aperture.", "unknown"),
    "pinhole": ("Pinhole (AU)", "The pinhole's diameter in Airy units.", "1"),
    "sample_index": (
        "Sample index",
        "The refractive index of the sample or its mounting medium: about 1.36 for live "
        "cells. If it differs from that of the immersion, the PSF depends on the depth.",
        "as the immersion",
    ),
    "depth": (
        f"Depth ({MICRONS})",
        "How far the structures lie from the coverslip, in micrometres.",
        "0",
    ),
}


class Optics:
    changed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        self.kind = choice(
            "Optics",
            "Also undo the microscope's blur, and remove the haze of a wide-field stack.",
            _CHOICES,
        )
        self.numbers = {name: entry(*texts) for name, texts in _ENTRIES.items()}
        self.immersion = choice(
            "Immersion",
            "The medium between the objective and the coverslip, with its refractive "
            "index. Only a Z stack needs it.",
            [
                ("unknown", ""),
                *((f"{name} ({index:g})", index) for name, index in IMMERSIONS.items()),
            ],
        )
        self._sources, self._picture = PsfSources(workspace), PsfPicture()
        self.file, self.layer = self._sources.file, self._sources.layer
        self.sections, self.caption = self._picture.sections, self._picture.caption
        self.voxel = Voxel()
        aperture, *further = self.numbers.values()
        controls = [self.kind, self.layer, aperture, self.immersion, *further]
        controls += self.voxel.fields.values()
        self._panel = group([self.kind, self.file, *controls[1:]], labels=True)
        self.wavelengths = Wavelengths(self._panel, after=self.immersion)
        self.parts = [self._panel.native, self.sections, self.caption.native]
        self.remembered: dict[str, Any] = {"PSF": self.file.line_edit}
        self.remembered |= {
            one.label: one for one in (*controls, self.wavelengths.texts)
        }
        for control in self.remembered.values():
            control.changed.connect(self._changed)
        self._changed()

    @property
    def _computed(self) -> bool:
        return self.kind.value in (COMPUTED, *KINDS)

    @property
    def _named_kind(self) -> str | None:
        return self.kind.value if self.kind.value in KINDS else None

    def _changed(self) -> None:
        self.follow(self.wavelengths.channels)
        self.changed.emit()

    def follow(self, channels: Channels) -> None:
        """Show the fields that apply to these channels, with what their file says."""
        self.wavelengths.follow(channels, self._named_kind, self._computed)
        for name, line in self.numbers.items():
            line.visible = self._applies(name)
            line.native.setPlaceholderText(self._hint(name, _ENTRIES[name][2]))
        self.immersion.native.setItemText(0, self._hint("refractive_index", "unknown"))
        self.immersion.visible = self._computed
        self.file.visible = self.kind.value == _FILE
        self.layer.visible = self.kind.value == _LAYER
        self._align_labels()

    def _align_labels(self) -> None:
        """Give the labels one width. magicgui measures them without napari's style."""
        labels = self._panel.native.findChildren(QLabel)
        for label in labels:
            label.setMinimumWidth(0)
        widest = max(label.sizeHint().width() for label in labels)
        for label in labels:
            label.setMinimumWidth(widest)

    def _known(self, name: str) -> list[Any]:
        """Return the values that the selected channels' files give."""
        channels = self.wavelengths.channels.selected.values()
        return [channel.optics[name] for channel in channels if name in channel.optics]

    def _hint(self, name: str, otherwise: str) -> str:
        """Return the text that a field shows while the user has entered nothing."""
        known = self._known(name)
        return f"{known[0]:.4g}, from the image" if known else otherwise

    def _applies(self, name: str) -> bool:
        if not self._computed:
            return False
        if name == "pinhole":
            kinds = [self._named_kind] if self._named_kind else self._known("kind")
            return any(kind in WITH_PINHOLE for kind in kinds)
        if name == "depth":
            typed = self.numbers["sample_index"].value.strip()
            return bool(typed or self._known("sample_index"))
        return True

    def _entered(self) -> dict[str, Any]:
        """Return the numbers of the controls that are shown, apart from the wavelengths."""
        lines = self.numbers.items()
        typed = {name: number(line) for name, line in lines if self._applies(name)}
        return typed | {"refractive_index": self.immersion.value or None}

    def psf(self) -> Any:
        """Return the setting, or raise what is wrong with it.

        It is one PSF for all channels, or one for each as `Channels` counts them.
        """
        if (kind := self.kind.value) in (_FILE, _LAYER):
            return (
                self._sources.from_file()
                if kind == _FILE
                else self._sources.from_layer()
            )
        if not self._computed:
            return kind or None
        shared = Microscope(self._named_kind, **self._entered())
        each = [
            replace(shared, wavelength=wavelength)
            for wavelength in self.wavelengths.typed()
        ]
        for n, channel in self.wavelengths.channels.selected.items():
            if (shared.kind or channel.optics.get("kind")) not in WITH_PINHOLE:
                each[n] = replace(each[n], pinhole=None)
        return each[0] if len(set(each)) == 1 else each

    def conflicts(self, stack: Stack) -> dict[str, tuple[Any, Any]]:
        """Return what was entered and what an image says, by the label of each control."""
        found: dict[str, tuple[Any, Any]] = {}
        if self.kind.value:
            found |= self.voxel.conflicts(stack.sizes)
        if not self._computed:
            return found
        controls: dict[str, Any] = {**self.numbers, "refractive_index": self.immersion}
        for known in stack.optics:
            if self._named_kind and known.get("kind") not in (None, self._named_kind):
                found[self.kind.label] = (self._named_kind, known["kind"])
            entered = self._entered().items()
            found |= _differing(
                {controls[k].label: (v, known.get(k)) for k, v in entered}
            )
        return found | _differing(self.wavelengths.pairs())

    def withdraw(self, labels: Collection[str]) -> None:
        """Leave it to the image to fill in these controls."""
        self.wavelengths.withdraw(labels)
        for label in self.remembered.keys() & labels:
            self.remembered[label].value = COMPUTED if label == self.kind.label else ""

    def load(self, settings: Settings) -> None:
        self.voxel.load(settings)
        each = [psf for psf in settings.psfs if isinstance(psf, Microscope)]
        shared = {replace(psf, wavelength=None) for psf in each}
        if len(shared) != 1 or len(each) < len(settings.psfs):
            # The fields can show channels that differ in their wavelengths, but in nothing
            # else.
            select_choice(self.kind, settings.psf or "", "as loaded")
            return
        self.kind.value = each[0].kind or COMPUTED
        for name, line in self.numbers.items():
            value = getattr(each[0], name)
            line.value = "" if value is None else f"{value:.12g}"
        index = each[0].refractive_index or ""
        select_choice(self.immersion, index, f"other ({index})")
        self.wavelengths.load([psf.wavelength for psf in each])

    def show(self, stack: Stack | None, settings: Settings | None) -> None:
        """Draw the PSF that these settings give. They must already be fitted to the stack."""
        self.voxel.hint(stack.sizes if stack else {})
        if stack and settings and settings.psfs:
            layout = Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
            self._picture.draw(settings.psfs[0], layout, settings.spacing)
        else:
            self._picture.clear()


def _differing(pairs: Mapping[str, tuple[Any, Any]]) -> dict[str, tuple[Any, Any]]:
    """Keep the pairs of numbers that are both there, and are not about the same."""
    return {
        label: (ours, theirs)
        for label, (ours, theirs) in pairs.items()
        if None not in (ours, theirs) and not math.isclose(ours, theirs, rel_tol=_SAME)
    }
