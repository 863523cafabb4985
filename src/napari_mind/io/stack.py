"""An image with its metadata, whatever file it came from."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.base.arrays import Shape
from napari_mind.base.axes import LETTERS, guess_axes
from napari_mind.settings.fields import Settings

#: The letter of an axis that a file does not name.
UNLABELLED = "Q"

_MICROMETRES = {
    ("pm", "picometer"): 1e-6,
    ("å", "angstrom"): 1e-4,
    ("nm", "nanometer", "nanometre"): 1e-3,
    ("um", "\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", r"\u00b5m", "micron"): 1,
    ("micrometer", "micrometre"): 1,
    ("mm", "millimeter", "millimetre"): 1e3,
    ("cm", "centimeter", "centimetre"): 1e4,
    ("in", "inch"): 25400,
    ("m", "meter", "metre"): 1e6,
}
_SECONDS = {
    ("ns", "nanosecond"): 1e-9,
    ("us", "\N{MICRO SIGN}s", "microsecond"): 1e-6,
    ("ms", "msec", "millisecond"): 1e-3,
    ("s", "sec", "second"): 1,
    ("min", "minute"): 60,
    ("h", "hr", "hour"): 3600,
    ("d", "day"): 86400,
}


@dataclass(frozen=True)
class Stack:
    """An image with its metadata.

    Attributes
    ----------
    data
        The pixels at full resolution. From a file, a lazy Dask array.
    axes
        One letter of TCZYXS per axis.
    axes_guessed
        Whether the file left some axis unnamed.
    spacing, units
        By axis letter, where known: the step, and "micrometer" or "second".
    coarser
        The other levels of a multiscale image.
    record
        The record of the napari-mind run that wrote the file, if any.
    files
        The files and folders that the pixels are read from.
    """

    data: Any
    axes: str
    axes_guessed: bool = False
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    channel_names: Sequence[str] = ()
    name: str = ""
    series_count: int = 1
    coarser: Sequence[Any] = ()
    record: Mapping[str, Any] | None = None
    files: Sequence[Path] = ()

    def with_steps(self, steps: Mapping[str, tuple[Any, Any]]) -> "Stack":
        """Set each axis's step from a value and a unit, as files spell them."""
        spacing, units, bare = {}, {}, {}
        for letter, (value, unit) in steps.items():
            if letter not in "TZYX" or not value or not math.isfinite(float(value)):
                continue
            table, name = (
                (_SECONDS, "second") if letter == "T" else (_MICROMETRES, "micrometer")
            )
            spelled = str(unit).strip().lower()
            spelled = spelled.removesuffix("s") if len(spelled) > 3 else spelled
            factors = [factor for names, factor in table.items() if spelled in names]
            if factors:
                spacing[letter], units[letter] = abs(float(value)) * factors[0], name
            else:
                bare[letter] = abs(float(value))
        # A step of one without a unit is a placeholder, unless others stand beside it.
        in_pixels = any(step != 1 for letter, step in bare.items() if letter != "T")
        spacing |= {a: s for a, s in bare.items() if s != 1 or (in_pixels and a != "T")}
        return replace(self, spacing=spacing, units=units)

    def relabelled(self, axes: str) -> "Stack":
        """Name the axes otherwise. Steps keep to their letters."""
        same = "C" in axes and self.axes.find("C") == axes.find("C")
        names = self.channel_names if same else ()
        return replace(self, axes=axes, axes_guessed=False, channel_names=names)

    def fitting(self, settings: Settings) -> tuple["Stack", Settings]:
        """Make the stack and the settings agree. What the settings give, wins."""
        stack = self.relabelled(settings.axes) if settings.axes else self
        spacing = settings.spacing or stack.voxel_size()
        return stack, replace(settings, axes=stack.axes, spacing=spacing)

    def voxel_size(self) -> tuple[float, ...]:
        """Return a size for each axis. An unknown one is taken as the finest known."""
        known = [self.spacing[a] for a in "ZYX" if a in self.spacing and a in self.axes]
        return tuple(self.spacing.get(a, min(known, default=1.0)) for a in self.axes)


#: One of a file's images, made on demand.
Series = Callable[[], Stack]


def as_series(letters: str, shape: Shape, make: Series) -> list[Series]:
    """Turn axes that MIND has no letter for, such as stage positions, into series."""
    others = [
        i for i, letter in enumerate(letters) if letter not in LETTERS + UNLABELLED
    ]
    places = np.ndindex(*(shape[i] for i in others))
    return [
        partial(_one_of, make, dict(zip(others, place, strict=True)))
        for place in places
    ]


def _one_of(make: Series, place: dict[int, int]) -> Stack:
    stack = make()
    shape = stack.data.shape
    if len(shape) > 2:
        idle = [
            i for i, a in enumerate(stack.axes) if a == UNLABELLED and shape[i] == 1
        ]
        place = place | dict.fromkeys([i for i in idle if i < len(shape) - 2], 0)
    if place:
        index = tuple(place.get(i, slice(None)) for i in range(len(shape)))
        stack = replace(
            stack,
            data=stack.data[index],
            coarser=[level[index] for level in stack.coarser],
            axes="".join(a for i, a in enumerate(stack.axes) if i not in place),
        )
    return _with_guess(stack) if UNLABELLED in stack.axes else stack


def _with_guess(stack: Stack) -> Stack:
    shape, axes = stack.data.shape, stack.axes
    rgb = axes[-1] == "S" or (
        axes[-1] == UNLABELLED and len(shape) > 2 and shape[-1] in (3, 4)
    )
    guess = guess_axes(shape, rgb)
    if any(a not in (UNLABELLED, g) for a, g in zip(axes, guess, strict=True)):
        free = [letter for letter in "ZTC" if letter not in axes]
        if len(free) < axes.count(UNLABELLED):
            raise ValueError(f"its shape {shape} has more axes than {LETTERS}")
        guess = "".join(free.pop(0) if a == UNLABELLED else a for a in axes[::-1])[::-1]
    return replace(stack, axes=guess, axes_guessed=len(shape) > 2)
