"""What the public functions take as an image: an array, a stack or an xarray.

A stack or an xarray brings its axes, voxel size and optics. Keywords override them.
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

from napari_mind.base.axes import Layout
from napari_mind.base.sources import as_source
from napari_mind.base.stack import Stack
from napari_mind.io.xarrays import from_xarray, is_xarray
from napari_mind.pipeline.sentences import subjects
from napari_mind.settings.fields import Settings


@dataclass(frozen=True)
class Input:
    """An image's pixels, with the settings that its own metadata has completed."""

    data: Any
    settings: Settings
    #: None for a plain array.
    stack: Stack | None = None

    @classmethod
    def of(cls, image: Any, settings: Settings) -> "Input":
        if (stack := labelled(image, settings.axes)) is None:
            return cls(image, settings)
        if (settings.axes or stack.axes) == "T" and not settings.joint_axes:
            # A trace has no other axis to be denoised along.
            settings = replace(settings, joint_axes="T")
        if settings.axes:
            # This refuses letters that do not fit the shape, before they are used.
            Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
        stack, settings = stack.fitting(settings)
        return cls(stack.data, settings, stack)

    @property
    def image(self) -> Any:
        """The stack, whose metadata a task needs, or else the plain array."""
        return self.stack or self.data

    @property
    def names(self) -> list[str]:
        """The channels' names, where they are known."""
        return self.stack.channel_labels if self.stack else []

    def as_stack(self) -> Stack:
        """Return the image as a stack, also if it came as a plain array."""
        if self.stack:
            return self.stack
        data, settings = as_source(self.data), self.settings
        return Stack(
            data, Layout.of(data.shape, settings.axes, settings.joint_axes).axes
        )

    def warn_of_guess(self, remedy: str = "pass axes=, such as axes='TYX'") -> None:
        """Warn, at the line that called the caller of this, if the axes are a guess."""
        if self.stack and self.stack.axes_guessed:
            warnings.warn(self.stack.describe_guess(remedy), stacklevel=3)

    def require_one_channel(self, function: str) -> None:
        axes = self.settings.axes or ""
        lengths = zip(axes, as_source(self.data).shape, strict=False)
        if (count := math.prod(n for letter, n in lengths if letter in "CS")) == 1:
            return
        guess = ", which are a guess" * bool(self.stack and self.stack.axes_guessed)
        listed = f" ({', '.join(subjects(count, self.names))})" * any(self.names)
        raise ValueError(
            f"The image has {count} channels{listed}, each with its own noise, and "
            f"{function} takes one. Pass one channel. Its axes are {axes}{guess}."
        )


def labelled(image: Any, axes: str | None = None) -> Stack | None:
    """Return an image as a stack, if it says what its axes are."""
    if isinstance(image, Stack):
        return image
    return from_xarray(image, axes) if is_xarray(image) else None


def paired(noisy: Any, denoised: Any, settings: Settings) -> tuple[Input, Any]:
    """Return the raw image, and the denoised pixels in the order of its axes."""
    first, second = (labelled(image, settings.axes) for image in (noisy, denoised))
    if first is None:
        if second is None:
            return Input(noisy, settings), denoised
        noisy = _described_by(second, noisy, settings.axes)
    raw = Input.of(first or noisy, settings)
    if raw.stack is None:
        return raw, second.data if second else denoised
    if second is None:
        second = Stack(as_source(denoised), "", axes_guessed=True)
    elif first and not first.axes_guessed and first.axes == second.axes:
        # Both are labelled alike, so axes= renames the axes of both.
        second = replace(second, axes=raw.stack.axes)
    return raw, _aligned(second, raw.stack)


def _described_by(stack: Stack, array: Any, axes: str | None) -> Any:
    """Give a plain array the metadata of a stack, if it is clear how their axes match."""
    data, stack = as_source(array), replace(stack, record=None)
    if axes:
        moved = replace(stack, data=data, axes=axes)
        return moved if "C" in axes else replace(moved, channel_names=())
    if stack.data.shape != data.shape:
        stack = stack.at({a: 0 for a, n in enumerate(stack.data.shape) if n == 1})
    return replace(stack, data=data) if stack.data.shape == data.shape else array


def _aligned(denoised: Stack, noisy: Stack) -> Any:
    """Undo a format's reordering of the axes, and its adding of axes of length one."""

    def long_axes(stack: Stack) -> str:
        letters = zip(stack.axes, stack.data.shape, strict=False)
        return "".join(a for a, n in letters if n > 1).replace("S", "C")

    have, wanted = long_axes(denoised), long_axes(noisy)
    if denoised.data.shape == noisy.data.shape and (
        denoised.axes_guessed or have == wanted
    ):
        return denoised.data
    data = denoised.data.squeeze()
    if not denoised.axes_guessed and sorted(have) == sorted(set(wanted)):
        data = data.transpose([have.index(a) for a in wanted])
    fits = data.shape == tuple(n for n in noisy.data.shape if n > 1)
    return data.reshape(noisy.data.shape) if fits else denoised.data
