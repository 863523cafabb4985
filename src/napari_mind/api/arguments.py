"""Checks of the image that a public function is given."""

import math
import warnings

from napari_mind.base.stack import Stack
from napari_mind.pipeline.sentences import subjects


def warn_of_guess(stack: Stack, remedy: str = "pass axes=, such as axes='TYX'") -> None:
    """Warn, at the line that called the caller of this, if the axes are a guess."""
    if stack.axes_guessed:
        warnings.warn(stack.describe_guess(remedy), stacklevel=3)


def require_one_channel(stack: Stack, function: str) -> None:
    lengths = zip(stack.axes, stack.data.shape, strict=True)
    if (count := math.prod(n for letter, n in lengths if letter in "CS")) == 1:
        return
    guess = ", which are a guess" if stack.axes_guessed else ""
    names = stack.channel_labels
    listed = f" ({', '.join(subjects(count, names))})" if any(names) else ""
    raise ValueError(
        f"The image has {count} channels{listed}, each with its own noise, and {function} "
        f"takes one. Pass one channel. Its axes are {stack.axes}{guess}."
    )
