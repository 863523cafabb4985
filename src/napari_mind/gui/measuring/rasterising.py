"""Lays the regions of a Labels or a Shapes layer on an image's pixels, as napari shows them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import napari
import numpy as np
from skimage import draw

from napari_mind.core.arrays import Array
from napari_mind.core.sources import as_source
from napari_mind.gui.measuring.subject import Subject

# Two grids count as not rotated if they drift apart by less than this, in pixels per pixel.
_ROUNDING = 1e-6
# A polygon with this many corners lies within 0.01% of its ellipse's radius.
_ELLIPSE_CORNERS = 256
_NOUNS = {"T": "frame", "C": "channel"}


class RegionLabels(NamedTuple):
    #: The labels have the stack's axes, with length one along axes that they repeat along.
    labels: Any
    #: What the user should know about how they were laid.
    notes: list[str]


class MisplacedError(ValueError):
    """Labels have their image's shape, but lack its pixel size or its position."""


def plan_labels(layer: Any, subject: Subject) -> Callable[[], RegionLabels]:
    """Check how a layer lies on an image, and return a function that makes its labels.

    That function is slow, so it is meant for another thread.
    """
    if not set("YX") <= set(subject.letters):
        raise ValueError(
            f"Regions need an image with the axes Y and X, not {subject.letters}."
        )
    if isinstance(layer, napari.layers.Shapes):
        return partial(
            _filled, layer.name, _outlines(layer, subject), layer.ndim, subject
        )
    data = layer.data[0] if layer.multiscale else layer.data
    indices = _indices(layer, tuple(data.shape), subject)
    return partial(_resampled, layer.name, data, indices, subject)


def _affine(function: Callable[[Array], Any], ndim: int) -> tuple[Array, Array]:
    """Return the matrix and the offset with which `point @ matrix + offset` is a function."""
    offset = np.array(function(np.zeros(ndim)))
    return np.array([function(unit) for unit in np.eye(ndim)]) - offset, offset


def _indices(layer: Any, shape: Sequence[int], subject: Subject) -> dict[str, Array]:
    """Return, for each axis of the labels, the index that lies over each of the image's."""
    image, lengths = subject.layer, subject.lengths
    letters = subject.letters[-len(shape) :]
    if "C" in letters and shape[letters.index("C")] not in (1, lengths["C"]):
        letters = subject.letters.replace("C", "")[-len(shape) :]
    axes = [subject.letters.index(a) for a in letters]
    wanted = tuple(lengths[a] for a in letters)
    wrong_shape = ValueError(
        f"{layer.name} has the shape {tuple(shape)}, but {image.name} has {wanted} along "
        f"{letters}. Choose regions that were made for this image."
    )
    if len(letters) < len(shape):
        raise wrong_shape
    matrix, offset = _affine(
        lambda at: layer.world_to_data(np.take(image.data_to_world(at), axes)),
        image.ndim,
    )
    scales = np.diag(matrix[axes])
    indices = {
        a: np.floor(start + scale * np.arange(lengths[a]) + 0.5).astype(int)
        if n > 1 or a in "YX"
        else np.zeros(1, int)
        for a, n, start, scale in zip(letters, shape, offset, scales, strict=True)
    }
    straight = np.allclose(matrix[axes], np.diag(scales), atol=_ROUNDING)
    aligned = straight and all(map(_is_identity, indices.values()))
    fits = tuple(map(len, indices.values())) == tuple(shape)
    own_matrix, own_offset = _affine(layer.data_to_world, layer.ndim)
    placed = own_offset.any() or not np.array_equal(own_matrix, np.eye(layer.ndim))
    if not fits and (aligned or not placed):
        raise wrong_shape
    if not (aligned or placed):
        raise MisplacedError(
            f"{layer.name} has the shape of {image.name}, but not its pixel size or "
            "position, so the two do not line up."
        )
    if not straight:
        raise ValueError(
            f"{layer.name} is rotated or sheared against {image.name}. Give both layers "
            "the same transform."
        )
    return indices


def _is_identity(indices: Array) -> bool:
    return np.array_equal(indices, np.arange(len(indices)))


def _resampled(
    name: str, data: Any, indices: dict[str, Array], subject: Subject
) -> RegionLabels:
    # A copy, since the user may go on painting.
    labels: Any = data.copy() if isinstance(data, np.ndarray) else as_source(data)
    notes = []
    for axis, (letter, at) in enumerate(indices.items()):
        others = tuple(i for i in range(labels.ndim) if i != axis)
        if letter in _NOUNS and len(at) > 1 and isinstance(labels, np.ndarray):
            painted = np.flatnonzero(labels.any(axis=others))
            if len(painted) == 1:
                at, noun = painted, _NOUNS[letter]
                notes.append(
                    f"{name} is painted in one {noun}, and is used for every {noun}."
                )
        if len(at) != labels.shape[axis] or not _is_identity(at):
            nearest = np.clip(at, 0, labels.shape[axis] - 1)
            inside = np.expand_dims(nearest == at, others)
            labels = np.take(labels, nearest, axis) * inside
    index = tuple(slice(None) if a in indices else None for a in subject.stack.axes)
    return _with_regions(name, labels[index], notes, subject)


def _outlines(layer: Any, subject: Subject) -> list[dict[str, Array]]:
    """Return the corners of each shape, in the image's pixels along each of its axes."""
    image = subject.layer

    def to_pixels(at: Array) -> Any:
        return image.world_to_data([*[0] * image.ndim, *layer.data_to_world(at)])

    matrix, offset = _affine(to_pixels, layer.ndim)
    outlines = []
    for number, (corners, kind) in enumerate(
        zip(layer.data, layer.shape_type, strict=True), 1
    ):
        if kind in ("line", "path"):
            raise ValueError(
                f"Shape {number} of {layer.name} is a {kind}, which has no area. Use "
                "rectangles, ellipses and polygons."
            )
        corners = _ellipse(corners) if kind == "ellipse" else corners
        outline = dict(zip(subject.letters, (corners @ matrix + offset).T, strict=True))
        if any(np.ptp(at) >= 1 for a, at in outline.items() if a not in "YX"):
            raise ValueError(
                f"Shape {number} of {layer.name} was not drawn in the plane of Y and X."
            )
        outlines.append(outline)
    return outlines


def _ellipse(box: Array) -> Array:
    """Return points on the ellipse inside the four corners that napari stores."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return box.mean(axis=0) + circle @ (box[[1, 3]] - box[0]) / 2


def _filled(
    name: str, outlines: list[dict[str, Array]], ndim: int, subject: Subject
) -> RegionLabels:
    """Fill the shapes with labels from 1 on. Each applies to every frame and channel."""
    lengths = subject.lengths
    deep = "Z" in subject.letters[-ndim:] and lengths["Z"] > 1
    shape = [n if a in ("Z" if deep else "") + "YX" else 1 for a, n in lengths.items()]
    labels = np.zeros(shape, np.min_scalar_type(len(outlines)))
    overlap = False
    empty = []
    for number, outline in enumerate(outlines, 1):
        y, x = draw.polygon(outline["Y"], outline["X"], (lengths["Y"], lengths["X"]))
        z = round(outline["Z"][0]) if deep else 0
        if not (len(y) and 0 <= z < lengths.get("Z", 1)):
            empty.append(str(number))
            continue
        index = tuple({"Z": z, "Y": y, "X": x}.get(a, 0) for a in lengths)
        overlap |= bool(labels[index].any())
        labels[index] = number
    notes = {
        f"Each shape of {name} counts only in the plane where it was drawn.": deep,
        f"Where shapes of {name} overlap, the pixels belong to the later one.": overlap,
        f"These shapes of {name} cover no pixel: {', '.join(empty)}.": bool(empty),
    }
    return _with_regions(name, labels, list(filter(notes.get, notes)), subject)


def _with_regions(
    name: str, labels: Any, notes: list[str], subject: Subject
) -> RegionLabels:
    if isinstance(labels, np.ndarray) and not labels.any():
        raise ValueError(
            f"{name} has no region on {subject.layer.name}. Paint or draw one first."
        )
    return RegionLabels(labels, notes)
