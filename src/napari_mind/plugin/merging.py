"""From the layers of an image's channels back to one stack."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from napari_mind.core.stack import Stack
from napari_mind.io import record
from napari_mind.io.readers.description import colour
from napari_mind.plugin.layers import about, kind_of, stack_of


def in_order(layers: Sequence[Any]) -> list[Any]:
    """Return layers in the order of their channels in the file, where that is known."""
    return sorted(layers, key=lambda layer: about(layer).get("channel", (0, 0)))


def merge_layers(layers: Sequence[Any]) -> Stack:
    """Return layers as the channels of one image, in the colours that they are shown in."""
    stacks = [_as_shown(layer) for layer in layers]
    first = stacks[0]
    if len(stacks) == 1:
        return first
    for layer, stack in zip(layers, stacks, strict=True):
        if set(stack.axes) & set("CS"):
            raise ValueError(
                f"{layer.name} has channels of its own. Save it by itself."
            )
        if about(layer).get("image id") != about(layers[0]).get("image id"):
            raise ValueError(
                f"{layer.name} and {layers[0].name} are not channels of one image. Select "
                "one image's layers."
            )
        if _geometry(stack) != _geometry(first):
            raise ValueError(
                f"{layer.name} and {layers[0].name} differ in size, axes or place, so they "
                "are not channels of one image. Select one image's layers."
            )
    axis = min(
        about(layers[0]).get("channel", [first.axes.count("T")])[0], len(first.axes)
    )
    axes = f"{first.axes[:axis]}C{first.axes[axis:]}"
    optics = [(stack.optics or [{}])[0] for stack in stacks]
    return replace(
        first,
        data=da.stack([lazily(stack.data) for stack in stacks], axis),
        axes=axes,
        name=about(layers[0]).get("image", first.name),
        channel_names=[
            (stack.channel_names or [stack.name.partition(f" {kind_of(layer)}")[0]])[0]
            for layer, stack in zip(layers, stacks, strict=True)
        ],
        channel_colours=[(stack.channel_colours or [""])[0] for stack in stacks],
        optics=optics if any(optics) else (),
        record=_joint_record(stacks, axes),
        files=[file for stack in stacks for file in stack.files],
    )


def _joint_record(stacks: Sequence[Stack], axes: str) -> record.Record | None:
    """Return the channels' records as one, for an image with these axes."""
    records = [dict(stack.record) for stack in stacks if stack.record]
    if len(records) < len(stacks):
        return None  # A repaired channel has no record, and the others' do not describe it.
    whole, axis = record.join_records(records), axes.index("C")
    whole["settings"] = settings = whole["settings"] | {"axes": axes}
    if len(spacing := list(settings["spacing"] or ())) == len(axes) - 1:
        settings["spacing"] = [*spacing[:axis], 1.0, *spacing[axis:]]
    return whole


def input_type(layers: Sequence[Any]) -> np.dtype[Any]:
    """Return the type that holds the raw values of all of these results."""
    return np.result_type(*(about(layer).get("dtype", layer.dtype) for layer in layers))


def lazily(data: Any) -> da.Array:
    """Wrap an array without the copy and the hash that Dask would make of it."""
    if isinstance(data, da.Array):
        return data
    return da.from_array(_View(data), chunks="8MiB", name=False)


class _View:
    def __init__(self, data: Any) -> None:
        self._data = data
        self.shape, self.dtype, self.ndim = data.shape, data.dtype, len(data.shape)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self._data[index])


def _geometry(stack: Stack) -> tuple[Any, ...]:
    return stack.data.shape, stack.axes, stack.spacing, stack.origin


def _as_shown(layer: Any) -> Stack:
    stack, (darkest, *_, brightest) = stack_of(layer), layer.colormap.colors
    # A colour map that does not start at black, such as viridis, is not a channel's colour.
    if set(stack.axes) & set("CS") or darkest[:3].any():
        return stack
    shown = colour(*np.rint(255 * brightest[:3]))
    if shown == "FFFFFF" and not stack.channel_colours:
        return stack
    return replace(stack, channel_colours=[shown])
