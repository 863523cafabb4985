"""Reads an xarray's axes and coordinates. xarray itself is never imported."""

from typing import Any

import numpy as np

from napari_mind.core.axes import LETTERS, letter_of
from napari_mind.core.sources import as_source
from napari_mind.core.stack import Stack

# Names that scripts give to dimensions, beside those that files use.
_WORDS = {"ch": "C", "chan": "C", "timepoint": "T", "time_point": "T"}
# Coordinates are evenly spaced if no difference is further than this share from their mean.
# That leaves room for rounding to float32, or to a few decimals.
_UNEVEN = 0.01


def is_xarray(image: Any) -> bool:
    return all(hasattr(image, name) for name in ("dims", "coords", "attrs", "shape"))


def from_xarray(image: Any, axes: str | None = None) -> Stack | None:
    """Return a DataArray as a stack, or None if none of its dimensions has a known name.

    `axes` stands in for names that leave the axes open.
    """
    named = [_letter(str(name)) for name in image.dims]
    if not any(named):
        return None
    data = as_source(image)
    if not (letters := _completed(named, data.shape) or axes):
        raise ValueError(
            f"The dimensions {tuple(image.dims)} do not say which axis is which. Name "
            f"each with its own letter of {LETTERS}, or pass axes=."
        )
    coordinates = {
        letter: image.coords[name]
        for letter, name in zip(named, image.dims, strict=True)
        if letter and name in image.coords
    }
    guessed = any(
        n > 1 and not given and letter not in "YX"
        for given, letter, n in zip(named, letters, data.shape, strict=False)
    )
    names = coordinates["C"].values if "C" in coordinates else np.empty(0)
    # Numbers such as 0 and 1 would read badly in a sentence, without a word before them.
    prefix = "channel " if names.dtype.kind in "uif" else ""
    stack = Stack(
        data,
        letters,
        axes_guessed=guessed,
        channel_names=[prefix + name for name in names.astype(str).tolist()],
    )
    # bioio marks its arrays with this attribute, and gives lengths in micrometres.
    usual = dict.fromkeys("ZYX", "um") if "unprocessed" in image.attrs else {}
    return stack.with_steps(
        {
            letter: (
                _spacing(along.values),
                along.attrs.get("units", usual.get(letter)),
            )
            for letter, along in coordinates.items()
        }
    )


def _letter(name: str) -> str | None:
    """Return the letter for a name such as "z", "Time" or "channels"."""
    word = name.lower()
    word = word.removesuffix("s") if len(word) > 3 else word
    return letter_of(word) or _WORDS.get(word)


def _completed(named: list[str | None], shape: tuple[int, ...]) -> str | None:
    """Give the other dimensions the free letters from the last one on, X first.

    Return None if a letter is named twice, or if there are too few letters.
    """
    letters, free = list(named), [a for a in "XYZTCS" if a not in named]
    unnamed = [axis for axis, letter in enumerate(named) if not letter][::-1]
    if len(named) > len(LETTERS):
        return None
    for axis in sorted(unnamed, key=lambda axis: shape[axis] == 1):
        letters[axis] = free.pop(0)
    return "".join(map(str, letters)) if len(set(letters)) == len(letters) else None


def _spacing(values: Any) -> float | None:
    """Return the spacing of coordinates, if they are evenly spaced numbers."""
    if values.dtype.kind not in "uif" or len(values) < 2:
        return None
    differences = np.diff(values.astype(np.float64))
    spacing = float(differences.mean())
    even = np.all(np.abs(differences - spacing) <= _UNEVEN * abs(spacing))
    # Twelve digits drop the rounding error that subtracting adds to a spacing such as 0.1.
    return float(f"{spacing:.12g}") if even else None


def labelled_stack(image: Any, axes: str | None = None) -> Stack | None:
    """Return an image as a stack, if it says what its axes are."""
    if isinstance(image, Stack):
        return image
    return from_xarray(image, axes) if is_xarray(image) else None
