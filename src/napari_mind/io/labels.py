"""What the public functions take as labels: an array, a stack, an xarray or a layer."""

from typing import Any

import numpy as np

from napari_mind.base.arrays import Array, Shape
from napari_mind.base.axes import Layout
from napari_mind.base.stack import Stack
from napari_mind.io.inputs import labelled
from napari_mind.io.xarrays import is_xarray
from napari_mind.pipeline.measuring.labels import as_numbers, laid_shape


def labels_for(
    labels: Any,
    stack: Stack | None,
    axes: str | None,
    shape: Shape = (),
    name: str = "labels",
) -> Any:
    """Return labels as an array for `LabelImage.of`, without reading lazy ones.

    Labels that name their axes are put in the order of the image's. A napari layer is
    taken in its own pixels, whatever its scale. To draw a Shapes layer over an image that
    is no stack, give that image's `shape`. Errors call the labels by `name`.
    """
    shape = stack.data.shape if stack else shape
    axes = axes or (stack.axes if stack else "ZYX"[-len(shape) :])
    if hasattr(labels, "to_labels"):
        return _drawn(labels, axes, shape)
    if hasattr(labels, "multiscale"):
        labels = labels.data[0] if labels.multiscale else labels.data
    if (named := labelled(as_numbers(labels) if is_xarray(labels) else labels)) is None:
        return labels
    data = named.data
    if named.files and data.dtype.kind == "f":
        # ImageJ has no integers of 32 bits, and stores such labels as floats.
        data = data.map_blocks(_whole, named.files[0].name, meta=np.empty(0, np.int64))
    letters = [a for a, n in zip(named.axes, data.shape, strict=True) if n > 1]
    if named.axes_guessed or not set(letters) <= set(axes):
        return data
    shown = f"{data.shape} for {named.axes}"
    data = data.squeeze().transpose([letters.index(a) for a in axes if a in letters])
    data = data[tuple(slice(None) if a in letters else None for a in axes)]
    # The shape is checked here, because only here can an error show it as it was given.
    laid_shape(data.shape, Layout.of(shape, axes, axes), name, shown)
    return data


def _drawn(shapes: Any, axes: str, shape: Shape) -> Array:
    """Fill a Shapes layer's shapes, numbered from one, on the image's last axes."""
    lengths = [n for a, n in zip(axes, shape, strict=False) if a not in "CS"]
    if shapes.ndim > len(lengths):
        lengths = [n for a, n in zip(axes, shape, strict=False) if a != "S"]
    if shapes.ndim > len(lengths):
        raise ValueError(
            f"The shapes have {shapes.ndim} axes, which is more than the image has. Draw "
            "them on this image."
        )
    return np.asarray(shapes.to_labels(lengths[-shapes.ndim :]))


def _whole(block: Array, name: str) -> Array:
    if not (np.isfinite(block) & (block == np.round(block))).all():
        raise ValueError(
            f"{name} holds numbers that are not integers, so it is no label image."
        )
    return block.astype(np.int64)
