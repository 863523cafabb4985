"""A region of an image by its axes' letters, as a user gives it and a record holds it."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any

from napari_mind.core.arrays import Region, Shape, extent
from napari_mind.core.axes import LETTERS
from napari_mind.core.stack import Stack

#: By axis letter, the first index and the one after the last, or None for the axis's end.
Ranges = Mapping[str, Sequence[Any]]
#: What a user may give: "T=10:20 Y=100:400", or {"T": (10, 20), "Y": slice(100, 400)}.
GivenRegion = str | Mapping[str, int | slice | Sequence[int | None]]

_RANGE = re.compile(r"([A-Za-z])=(?:([0-9]+)|([0-9]*):([0-9]*))")


def parse(given: GivenRegion | None) -> Ranges:
    """Return a region's ranges, or say what is wrong with them."""
    if isinstance(given, str):
        pairs = [_from_text(word) for word in given.replace(",", " ").split()]
    elif given is None or isinstance(given, Mapping):
        pairs = list((given or {}).items())
    else:
        raise TypeError(
            "A region is text such as 'T=10:20 Y=100:400', or a dict such as "
            f"{{'T': (10, 20)}}, not {given!r}."
        )
    ranges = {}
    for name, value in pairs:
        if (letter := str(name).upper()) not in tuple(LETTERS):
            raise ValueError(f"A region's axes are letters of {LETTERS}, not {name!r}.")
        if letter in ranges:
            raise ValueError(f"The region names {letter} twice.")
        ranges[letter] = _bounds(letter, value)
    return ranges


def _from_text(word: str) -> tuple[str, Any]:
    if not (match := _RANGE.fullmatch(word)):
        raise ValueError(
            f"{word!r} is no part of a region. Write an axis with a range or an index, "
            "counted from 0, such as T=10:20 for the frames 10 to 19, Y=100: or C=1."
        )
    letter, *texts = match.groups()
    index, start, stop = (int(text) if text else None for text in texts)
    return letter, (start, stop) if index is None else index


def _bounds(letter: str, value: Any) -> tuple[int, int | None]:
    try:
        if isinstance(value, slice) and value.step in (None, 1):
            value = value.start, value.stop
        start, stop = (value, value + 1) if hasattr(value, "__index__") else value
        start = operator.index(start or 0)
        stop = None if stop is None else operator.index(stop)
    except (TypeError, ValueError):
        raise TypeError(
            f"The region's {letter} must be an index, (start, stop) or a slice without a "
            f"step, not {value!r}."
        ) from None
    if min(start, stop or 0) < 0:
        raise ValueError(
            f"The region's {letter} counts from 0, and cannot be negative."
        )
    if stop is not None and stop <= start:
        raise ValueError(
            f"The region's {letter}={start}:{stop} is empty. A range leaves out its end."
        )
    return start, stop


def as_slices(ranges: Ranges, axes: str, shape: Shape) -> Region:
    """Return a slice for each axis of an image, which must hold the region."""
    if missing := [letter for letter in ranges if letter not in axes]:
        raise ValueError(
            f"The region names {' and '.join(missing)}, but the image's axes are {axes}."
        )
    region = []
    for letter, n in zip(axes, shape, strict=True):
        start, stop = ranges.get(letter, (0, None))
        if start >= n or (stop or 0) > n:
            raise ValueError(
                f"The region's {letter}={start}:{stop or ''} reaches beyond the image, "
                f"which has {letter}=0:{n}."
            )
        region.append(slice(start, stop or n))
    return tuple(region)


def as_ranges(region: Region, axes: str, shape: Shape) -> dict[str, list[int]]:
    """Return the ranges of those axes that a region does not cover whole."""
    return {
        letter: [part.start, part.stop]
        for letter, part, n in zip(axes, region, shape, strict=True)
        if part != slice(0, n)
    }


def covered_part(ranges: Ranges, axes: str, raw: Stack, result: Stack) -> Region | None:
    """Return the part of a raw image that a result with these ranges covers.

    It is None unless the sizes agree. Ranges of axes that were split off are left out.
    """
    try:
        held = {a: ends for a, ends in ranges.items() if a in axes}
        region = as_slices(held, axes, raw.data.shape)
    except ValueError:
        return None
    return region if math.prod(extent(region)) == math.prod(result.data.shape) else None


def as_text(ranges: Ranges) -> str:
    return " ".join(
        f"{letter}={start}:{stop}" for letter, (start, stop) in ranges.items()
    )
