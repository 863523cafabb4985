"""A labelled field for the voxel size along each axis."""

import math
from collections.abc import Mapping

from napari_mind.core.settings import Settings
from napari_mind.gui.parts import entry, number

# The label of the field for the voxel size along each axis.
_FIELDS = {"Z": "Z step", "Y": "Pixel Y", "X": "Pixel X"}
MICRONS = "\N{MICRO SIGN}m"
_TIPS = {
    "Z": "The distance between planes",
    "Y": "The height of a pixel in the specimen",
    "X": "The width of a pixel in the specimen",
}


class Voxel:
    def __init__(self) -> None:
        self.fields = {
            letter: entry(
                f"{name} ({MICRONS})",
                f"{_TIPS[letter]}, in micrometres. If this is empty, the image's own value "
                "is used.",
                "",
            )
            for letter, name in _FIELDS.items()
        }

    def typed(self) -> dict[str, float]:
        """Return the sizes that were typed, by axis letter."""
        sizes = {a: number(line) for a, line in self.fields.items() if line.enabled}
        for letter, size in sizes.items():
            if size is not None and not 0 < size < math.inf:
                raise ValueError(f"{_FIELDS[letter]} must be above zero, not {size:g}.")
        return {letter: size for letter, size in sizes.items() if size is not None}

    def hint(self, known: Mapping[str, float]) -> None:
        """Show the image's own sizes in the fields that are empty."""
        for letter, line in self.fields.items():
            line.native.setPlaceholderText(
                f"{known[letter]:.4g}, from the image" if letter in known else "unknown"
            )

    def conflicts(self, known: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        """Return the typed and the known size, by the label of each field that differs."""
        return {
            self.fields[letter].label: (size, known[letter])
            for letter, size in self.typed().items()
            if letter in known and not math.isclose(size, known[letter], rel_tol=0.01)
        }

    def load(self, settings: Settings) -> None:
        spacing, axes = settings.spacing or (), settings.axes or ""
        choices = [
            axes,
            "".join(a for a in axes if a in (settings.joint_axes or "ZYX")),
            "".join(a for a in axes if a in "ZYX"),
            "CTZYX"[-len(spacing) :],
        ]
        letters = next((c for c in choices if len(c) == len(spacing)), "")
        # Without a PSF, a size of 1 on every axis only means that the sizes were unknown.
        unknown = not settings.psfs and set(spacing) == {1}
        sizes = {} if unknown else dict(zip(letters, spacing, strict=False))
        for letter, line in self.fields.items():
            line.value = f"{sizes.get(letter, '')}"


def spacing_for(
    typed: Mapping[str, float], known: Mapping[str, float], axes: str, joint: str
) -> tuple[float, ...] | None:
    """Return the setting for an image, or None if nothing that was typed applies to it."""
    letters = [a for a in axes or typed if a in "ZYX"]
    if not typed.keys() & letters:
        return None
    sizes = {**known, **typed}
    if side := sizes.get("Y") or sizes.get("X"):
        sizes = {
            "Y": side,
            "X": side,
        } | sizes  # Pixels are square, unless told otherwise.
    if lacking := [_FIELDS[a] for a in letters if a in joint and a not in sizes]:
        raise ValueError(f"Also fill in {' and '.join(lacking)}, under Sharpen.")
    return tuple(sizes.get(a, 1.0) for a in letters)
