"""Splits what a file holds into images whose axes MIND has letters for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_mind.core.arrays import Shape
from napari_mind.core.axes import LETTERS, guess_axes
from napari_mind.core.stack import Stack

#: The letter of an axis that a file does not name.
UNLABELLED = "Q"
#: One of a file's images, made on demand.
Series = Callable[[], Stack]


def as_series(letters: str, shape: Shape, make: Series) -> list[Series]:
    """Turn axes that MIND has no letter for, such as stage positions, into series."""
    others = [
        i
        for i, letter in enumerate(letters)
        if letter != UNLABELLED
        and (letter not in LETTERS or letter in letters[i + 1 :])
    ]
    places = np.ndindex(*(shape[i] for i in others))
    return [
        partial(_one_of, make, dict(zip(others, place, strict=True)))
        for place in places
    ]


def series_of(stack: Stack) -> list[Series]:
    return as_series(stack.axes, stack.data.shape, partial(replace, stack))


def _one_of(make: Series, place: dict[int, int]) -> Stack:
    stack = make()
    shape = stack.data.shape
    if len(shape) > 2:
        idle = [
            i for i, a in enumerate(stack.axes) if a == UNLABELLED and shape[i] == 1
        ]
        place = place | dict.fromkeys([i for i in idle if i < len(shape) - 2], 0)
    if place:
        stack = stack.at(place)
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
