"""What a file's metadata says of an image, and helpers to find it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_mind.core import units
from napari_mind.core.axes import letter_of
from napari_mind.core.stack import Quantities, Stack
from napari_mind.io.series import UNLABELLED

# A measured interval this close to the requested one differs only by the clock's jitter.
_JITTER = 0.01


@dataclass(frozen=True)
class Description:
    spacings: Quantities = field(default_factory=dict)
    origins: Quantities = field(default_factory=dict)
    names: Sequence[str] = ()
    colours: Sequence[str] = ()
    notes: Sequence[str] = ()
    optics: Sequence[Mapping[str, Any]] = ()

    def __or__(self, later: "Description") -> "Description":
        """Combine two descriptions. Where both have a value, the later one's is used."""
        spacings = {
            a: spacing
            for a, spacing in later.spacings.items()
            if units.number(spacing[0])
        }
        origins = {a: at for a, at in later.origins.items() if at[0] is not None}
        return Description(
            {**self.spacings, **spacings},
            {**self.origins, **origins},
            later.names if any(later.names) else self.names,
            later.colours if any(later.colours) else self.colours,
            [*self.notes, *later.notes],
            later.optics if any(later.optics) else self.optics,
        )

    def of(self, stack: Stack) -> Stack:
        return replace(
            stack,
            channel_names=[str(name or "") for name in self.names]
            if any(self.names)
            else [],
            channel_colours=list(self.colours) if any(self.colours) else [],
            notes=[*stack.notes, *self.notes],
            optics=list(self.optics) if any(self.optics) else [],
        ).with_steps(self.spacings, self.origins)


def letters_of(names: Sequence[str]) -> tuple[str, list[str]]:
    """Return the letters of named axes, and a note for each name that has none."""
    unknown = [name for name in names if name and not letter_of(name)]
    return (
        "".join(letter_of(name) or UNLABELLED for name in names),
        [
            f"its axis {name!r} is of no known kind, so its role is a guess"
            for name in unknown
        ],
    )


def interval(times: Any, requested: float | None = None) -> float | None:
    """Return the typical interval between these times. Pauses do not affect it."""
    times = np.asarray(times, float)
    if len(times) < 2:
        return requested
    # Over several frames, a coarse clock's ticks average out.
    lag = max(len(times) // 4, 1)
    measured = float(np.median(times[lag:] - times[:-lag])) / lag
    if not measured > 0 or (requested and abs(measured / requested - 1) < _JITTER):
        return requested
    return measured


def colour(red: Any, green: Any, blue: Any) -> str:
    """Return "RRGGBB", or "" for black, which would show nothing."""
    levels = bytes(map(int, (red, green, blue)))
    return levels.hex().upper() if any(levels) else ""


def hex_colour(text: Any) -> str:
    """Return the colour of a text that ends in six hexadecimal digits, or ""."""
    try:
        return colour(*bytes.fromhex(str(text)[-6:]))
    except (ValueError, TypeError):
        return ""


def colour_of_wavelength(nanometres: float) -> str:
    """Return the colour in which a dye with this emission is usually shown."""
    usual = {490: "0000FF", 560: "00FF00", 650: "FF0000", 2000: "FF00FF"}
    return next((shown for end, shown in usual.items() if 0 < nanometres < end), "")
