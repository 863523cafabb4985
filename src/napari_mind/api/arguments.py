"""The arguments of the public functions: their settings, and checks of their image."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from napari_mind.core.settings import describe, keywords_for
from napari_mind.core.stack import Stack
from napari_mind.noise.sentences import subjects

_F = TypeVar("_F", bound=Callable[..., Any])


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


def accepts(task: str) -> Callable[[_F], _F]:
    """Spell out a function's `**settings` in its signature and its docstring."""

    def decorate(function: _F) -> _F:
        signature, defaults = inspect.signature(function), keywords_for(task)
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in defaults.items()
        ]
        parameters = [*list(signature.parameters.values())[:-1], *keywords]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        lines = [f"{name}\n    {describe(name)['help']}" for name in defaults]
        sections = [inspect.getdoc(function) or "", "", "Other Parameters", "-" * 16]
        function.__doc__ = "\n".join(sections + lines)
        return function

    return decorate
