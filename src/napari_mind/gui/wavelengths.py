"""A labelled field for the wavelength of each channel."""

from collections.abc import Collection, Sequence
from typing import Any

from magicgui import widgets

from napari_mind.deconvolution.optics.microscope import light_of
from napari_mind.gui.channels import NO_CHANNELS, Channels, LayerChannel
from napari_mind.gui.parts import entry, number

_TIP = (
    "The wavelength of the emitted light, in nanometres. For two-photon, give that of the "
    "laser. If this is empty, the image's own value is used."
)
# A longer name would squeeze the fields out of a narrow dock.
_LONGEST_NAME = 12
_BETWEEN = "|"


class Wavelengths:
    """The fields come and go with the channels, so one control holds all their texts."""

    def __init__(self, panel: widgets.Container[Any], after: Any) -> None:
        self._panel, self._after = panel, after
        #: Never shown. It holds one text for all channels, or one for each.
        self.texts = widgets.LineEdit(label="Wavelengths")
        #: The fields of the selected channels, by each channel's number.
        self.fields: dict[int, widgets.LineEdit] = {}
        self.channels = NO_CHANNELS
        self._lines: list[widgets.LineEdit] = []
        self._kind: str | None = None
        self._visible = False
        self.texts.changed.connect(self._arrange)

    def follow(self, channels: Channels, kind: str | None, visible: bool) -> None:
        """Show the fields of these channels. Without a `kind`, it is each one's own."""
        self.channels, self._kind, self._visible = channels, kind, visible
        self._arrange()

    def typed(self) -> list[float | None]:
        """Return each channel's wavelength, or None where it is left to the image."""
        values = []
        for n, line in enumerate(self._lines[: len(self._each())]):
            try:
                values.append(number(line))
            except ValueError:
                if n in self.fields:
                    raise
                values.append(None)  # A field that is not shown cannot be corrected.
        return values

    def pairs(self) -> dict[str, tuple[Any, Any]]:
        """Return the typed and the image's wavelength, by the label of each field."""
        return {
            line.label: (number(line), self._known(n))
            for n, line in self.fields.items()
        }

    def withdraw(self, labels: Collection[str]) -> None:
        for line in self.fields.values():
            if line.label in labels:
                line.value = ""

    def load(self, values: Sequence[float | None]) -> None:
        self.texts.value = _BETWEEN.join(f"{v:.12g}" if v else "" for v in values)

    def _each(self) -> list[str]:
        """Return a text for each channel. Without an image, the texts tell how many."""
        texts = self.texts.value.split(_BETWEEN)
        count = self.channels.count or len(texts)
        return texts * count if len(texts) == 1 else [*texts, *[""] * count][:count]

    def _known(self, channel: int) -> Any:
        optics = self.channels.selected[channel].optics if self.channels.count else {}
        return optics.get(light_of(self._kind or optics.get("kind")))

    def _arrange(self) -> None:
        texts = self._each()
        while len(self._lines) < len(texts):
            line = entry(f"Wavelength {len(self._lines) + 1}", _TIP, "")
            line.changed.connect(self._edited)
            self._panel.insert(
                self._panel.index([self._after, *self._lines][-1]) + 1, line
            )
            self._lines.append(line)
        shown = self.channels.selected or {
            n: LayerChannel(None, f"Channel {n + 1}" if len(texts) > 1 else "", {})
            for n in range(len(texts))
        }
        self.fields = {n: self._lines[n] for n in sorted(shown)}
        names = [_shortened(channel.name) for channel in shown.values()]
        for n, name in zip(shown, names, strict=True):
            label = name + (f" {n + 1}" if names.count(name) > 1 else "")
            label += "" if name.endswith("nm") else " (nm)"
            if self._lines[n].label != label:
                self._lines[n].label = label
            known = self._known(n)
            self._lines[n].native.setPlaceholderText(
                f"{known:.4g}, from the image" if known else "unknown"
            )
        for n, line in enumerate(self._lines):
            line.visible = self._visible and n in shown
            if n < len(texts) and line.value != texts[n]:
                with line.changed.blocked():
                    line.value = texts[n]

    def _edited(self) -> None:
        lines = self._lines[: len(self._each())]
        self.texts.value = _BETWEEN.join(
            line.value.replace(_BETWEEN, "") for line in lines
        )


def _shortened(name: str) -> str:
    """Return a channel's name as a label, in which "<" would begin markup."""
    name = (
        name.replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}")
        or "Wavelength"
    )
    if len(name) > _LONGEST_NAME:
        return name[: _LONGEST_NAME - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return name
