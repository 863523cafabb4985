"""How an array, a stack or an xarray becomes a prepared image.

A stack or an xarray brings its axes, voxel size and optics. Settings override them.
"""

from dataclasses import replace
from typing import Any

from napari_mind.core.completion import complete
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source, as_source
from napari_mind.core.stack import Stack
from napari_mind.core.xarrays import labelled_stack
from napari_mind.denoising.pattern import without_pattern
from napari_mind.noise.prepared import Prepared
from napari_mind.running.task import Task


def complete_input(image: Any, settings: Settings) -> tuple[Stack, Settings]:
    """Return an image as a stack, and complete it and the settings from each other."""
    stack = labelled_stack(image, settings.axes)
    if stack is None:
        source = as_source(image)
        stack = Stack(source, Task.layout(source.shape, settings).axes)
    if (settings.axes or stack.axes) == "T" and not settings.joint_axes:
        # A trace has no other axis to be denoised along.
        settings = replace(settings, joint_axes="T")
    if settings.axes:
        # This refuses letters that do not fit the shape, before they are used.
        Task.layout(stack.data.shape, settings)
    return complete(stack, settings)


def prepare(
    kind: type[Task[Any]] | None, image: Any, settings: Settings, monitor: Monitor
) -> Prepared:
    """Measure an image's noise and sensor. What a `kind` of task cannot do is refused first."""
    stack, settings = complete_input(image, settings)
    lay_out = kind.lay_out if kind else Task.layout
    layout = lay_out(as_source(stack).shape, settings)
    prepared = Prepared.of(stack, settings, layout, monitor)
    if settings.removes_defects:
        prepared = without_pattern(prepared, monitor)
    if kind and kind.ignores_hot_pixels:
        prepared = replace(prepared, removes_defects=True)
    return prepared


def complete_pair(
    noisy: Any, denoised: Any, settings: Settings
) -> tuple[Stack, Settings, Source]:
    """Return the completed raw image, and the denoised pixels in the order of its axes."""
    first, second = (
        labelled_stack(image, settings.axes) for image in (noisy, denoised)
    )
    if second and not first:
        noisy = _described_by(second, noisy, settings.axes)
    raw, settings = complete_input(first or noisy, settings)
    if first or isinstance(noisy, Stack):
        if second is None:
            second = Stack(as_source(denoised), "", axes_guessed=True)
        elif first and not first.axes_guessed and first.axes == second.axes:
            # Both are labelled alike, so axes= renames the axes of both.
            second = replace(second, axes=raw.axes)
        denoised = _aligned(second, raw)
    result = as_source(denoised)
    if result.shape != raw.data.shape:
        raise ValueError(
            f"The raw image has the shape {raw.data.shape}, and the denoised one "
            f"{result.shape}. They must be the same."
        )
    return raw, settings, result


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
