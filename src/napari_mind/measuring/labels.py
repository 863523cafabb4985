"""A label image, laid over the axes of the image that it divides into regions."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape, corner
from napari_mind.core.axes import Layout
from napari_mind.core.chunks import read
from napari_mind.core.execution import worker_count
from napari_mind.core.monitor import Monitor
from napari_mind.core.sources import Source, as_source, is_lazy, refuse_path
from napari_mind.core.xarrays import is_xarray, labelled_stack

# The axes that labels may have. Of two that fit a shape, the earlier is taken.
_COVERED = ("ZYX", "TZYX", "TCZYXS", "YX", "TYX")
# Lazy labels are read in batches of this many chunks for each worker, to bound the memory.
# Chosen by hand. It changes no result.
_CHUNKS_PER_WORKER = 4


@dataclass(frozen=True)
class LabelImage:
    """Regions, each labelled with a positive number. Pixels outside them are zero.

    Attributes
    ----------
    data
        It has the image's axes, with a length of one on those that the labels repeat along.
    name
        Its name in error messages.
    """

    data: Source
    name: str = "labels"

    @classmethod
    def of(cls, labels: Any, layout: Layout, name: str = "labels") -> "LabelImage":
        """Check an integer or boolean array. Lazy values are checked as they are read."""
        data = _integers(labels, name)
        shape = label_shape(data.shape, layout, name)
        if data.shape != shape:
            data = data.squeeze()[tuple(slice(None) if n > 1 else None for n in shape)]
        if isinstance(data, np.ndarray):
            require_not_negative(data, name)
            require_regions(bool(data.any()), name)
        return cls(data, name)

    def at(self, positions: Array, monitor: Monitor) -> Array:
        """Return the label of the pixel nearest to each row of positions, or 0 for none."""
        shape = np.array(self.data.shape)
        pixels = np.clip(np.floor(positions + 0.5), 0, shape - 1).astype(np.intp)
        if isinstance(self.data, np.ndarray):
            return self.data[tuple(pixels.T)]
        edges = map(np.cumsum, self.data.chunks)
        chunks = np.ravel_multi_index(
            [
                np.searchsorted(e, at, "right")
                for e, at in zip(edges, pixels.T, strict=True)
            ],
            self.data.numblocks,
        )
        order = np.argsort(chunks)
        groups = np.split(order, np.unique(chunks[order], return_index=True)[1])[1:]
        boxes = [
            tuple(slice(int(at.min()), int(at.max()) + 1) for at in pixels[rows].T)
            for rows in groups
        ]
        found = np.zeros(len(pixels), self.data.dtype)
        for rows, box, block in zip(
            groups, boxes, self._read(boxes, monitor), strict=True
        ):
            found[rows] = block[tuple((pixels[rows] - corner(box)).T)]
        return found

    def numbers(self, monitor: Monitor) -> Array:
        """Return the labels that occur, in rising order and without 0."""
        sizes = getattr(self.data, "chunks", [(n,) for n in self.data.shape])
        spans = [
            list(
                itertools.starmap(
                    slice, itertools.pairwise([0, *itertools.accumulate(n)])
                )
            )
            for n in sizes
        ]
        blocks = self._read(list(itertools.product(*spans)), monitor)
        each = [np.unique(flat[_run_starts(flat)]) for flat in map(np.ravel, blocks)]
        found = np.unique(np.concatenate(each))
        require_regions(bool(found.any()), self.name)
        return found[found > 0]

    def _read(self, regions: Sequence[Region], monitor: Monitor) -> Iterator[Array]:
        count = _CHUNKS_PER_WORKER * worker_count()
        for first in range(0, len(regions), count):
            for block in read(self.data, regions[first : first + count], monitor):
                require_not_negative(block, self.name)
                yield block


def require_regions(found: bool, name: str) -> None:
    if not found:
        raise ValueError(f"There is no region in the {name}: every pixel is 0.")


def require_not_negative(labels: Array, name: str) -> None:
    if labels.dtype.kind == "i" and (least := labels.min()) < 0:
        raise ValueError(
            f"There is a negative number in the {name}: {least}. Mark each region with a "
            "positive number, and all other pixels with 0."
        )


def renumber(labels: Array) -> tuple[Array, Array]:
    """Return the sorted values of an array, and each element's index among them.

    This is `np.unique` with its inverse, but it sorts only one element of each run.
    """
    flat = labels.ravel()
    starts = _run_starts(flat)
    values, indices = np.unique(flat[starts], return_inverse=True)
    lengths = np.diff(starts, append=len(flat))
    return values, np.repeat(indices, lengths).reshape(labels.shape)


def _run_starts(flat: Array) -> Array:
    changes = np.ones(len(flat), bool)
    np.not_equal(flat[1:], flat[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def as_numbers(labels: Any) -> Any:
    """Return a boolean mask as zeros and ones, without reading it. Others stay as is."""
    if labels.dtype != bool:
        return labels
    if getattr(labels, "chunks", None) and not is_lazy(labels):
        import dask.array as da

        labels = da.from_array(labels, chunks=labels.chunks, name=False)
    return labels.astype(np.uint8)


def _integers(labels: Any, name: str) -> Source:
    refuse_path(labels, name)
    if not getattr(labels, "chunks", None):
        labels = np.ma.filled(labels, 0) if np.ma.isMA(labels) else np.asarray(labels)
    if labels.dtype.kind not in "bui":
        remedy = "Pass a label image or a mask, as an array."
        if labels.dtype.kind == "f":
            remedy = "If these are whole numbers, convert them with .astype(int)."
        raise TypeError(
            f"The {name} must hold integers or booleans, not {labels.dtype}. {remedy}"
        )
    if not labels.shape or 0 in labels.shape:
        raise ValueError(
            f"The {name} must be an image, not of the shape {labels.shape}."
        )
    return as_source(as_numbers(labels))


def label_shape(shape: Shape, layout: Layout, name: str, shown: str = "") -> Shape:
    """Return the labels' shape, with a one for each axis of the image that they lack.

    If their axes were rearranged, `shown` is the shape that the user gave, for the error.
    """
    sizes = list(zip(layout.axes, layout.shape, strict=True))
    if len(shape) == len(sizes) and all(
        have == n or (have == 1 and a not in "YX")
        for have, (a, n) in zip(shape, sizes, strict=True)
    ):
        return shape
    choices = {}
    for covered in _COVERED:
        region_labels = tuple(n if a in covered else 1 for a, n in sizes)
        if [n for n in region_labels if n > 1] == [n for n in shape if n > 1]:
            return region_labels
        if kept := {a: n for a, n in sizes if a in covered}:
            choices["".join(kept)] = tuple(kept.values())
    listed = " or ".join(f"{lengths} for {axes}" for axes, lengths in choices.items())
    raise ValueError(
        f"The shape of the {name}, {shown or shape}, does not fit the image, whose axes are "
        f"{layout.axes}. It must be {listed}."
    )


def labels_for(labels: Any, layout: Layout, name: str = "labels") -> Any:
    """Return an array, a stack, an xarray or a layer as an array, without reading a lazy one.

    Labels that name their axes are put in the order of the image's. A napari layer is
    taken in its own pixels, whatever its scale. Errors call the labels by `name`.
    """
    shape, axes = layout.shape, layout.axes
    if hasattr(labels, "to_labels"):
        return _drawn(labels, axes, shape)
    if hasattr(labels, "multiscale"):
        labels = labels.data[0] if labels.multiscale else labels.data
    if (
        named := labelled_stack(as_numbers(labels) if is_xarray(labels) else labels)
    ) is None:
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
    label_shape(data.shape, layout, name, shown)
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
