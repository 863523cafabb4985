"""Tells an HDF5 file's images from its tables, histograms and thumbnails.

HDF5 stores them all alike. What the writer says of a dataset decides first, then its
name, and then its shape.
"""

import re
from collections.abc import Sequence
from typing import Any

from napari_mind.core.axes import letter_of

# Affine matrices and lists of points or boxes have fewer rows or columns than this.
_SHORTEST_SIDE = 8
# A table of measurements seldom has this many columns.
_WIDE = 32
# A narrower array is a table if it has over this many rows for each column.
_ROWS_PER_COLUMN = 8
# The last word of a name says what it names: "spot_table", but not "table_top_view".
_NO_IMAGE = re.compile(
    r"(hist|histogram|thumb|thumbnail|preview|icon|lut|palette|colou?rmap|table|coord"
    r"|coordinate|centroid|bbox|timestamp|transform|affine|loc|locali[sz]ation)s?"
    r"|points|positions|vertices|tracks|traces|shifts|times|edges|resolutions|subdivisions"
)
_NO_IMAGES_WITHIN = re.compile(r"(histogram|thumbnail|preview|table)s?")
# The attributes by which HDF5's own conventions, PyTables and pandas identify a table.
_CLASSES = ("TABLE", "PALETTE", "DIMENSION_SCALE")
_COLUMN_KEYS = {"columns", "column_names", "colnames"}


def images(datasets: Sequence[Any]) -> list[Any]:
    """Return the images among numeric datasets, or the traces if there are only lines."""
    if all(dataset.ndim == 1 for dataset in datasets):
        return [
            d
            for d in datasets
            if "axes" in d.attrs
            or (d.size >= _SHORTEST_SIDE and not _is_declared_other(d))
        ]
    possible = [
        dataset
        for dataset in datasets
        if _is_declared(dataset)
        or (could_be_image(dataset) and not _is_narrow(dataset))
    ]
    # Beside a clear image, a small matrix of numbers is a table about that image.
    clear = [
        dataset
        for dataset in possible
        if _is_declared(dataset)
        or _has_camera_type(dataset)
        or dataset.ndim > 2
        or min(dataset.shape) >= _WIDE
    ]
    return clear or possible


def could_be_image(dataset: Any) -> bool:
    """Tell whether a dataset has room for a plane, and is not said to be something else."""
    sides = [side for side in dataset.shape if side >= _SHORTEST_SIDE]
    return len(sides) > 1 and not _is_declared_other(dataset)


def _is_narrow(dataset: Any) -> bool:
    sides = sorted(side for side in dataset.shape if side > 1)
    return (
        len(sides) == 2 and sides[0] < _WIDE and sides[1] > _ROWS_PER_COLUMN * sides[0]
    )


def _has_camera_type(dataset: Any) -> bool:
    return dataset.dtype.kind in "iu" and dataset.dtype.itemsize <= 2


def _is_declared(dataset: Any) -> bool:
    """Tell whether the writer gave it an image's axes or voxel size."""
    about = dataset.attrs
    names = _text(about.get("axes")) or [axis.label for axis in dataset.dims]
    letters = [letter_of(name) for name in names]
    spatial = all(letters) and len(letters) == dataset.ndim and "X" in letters
    # Thumbnails are often tagged as images. So with these two tags, the name still decides.
    tagged = "element_size_um" in about or _text(about.get("CLASS")) == "IMAGE"
    return dataset.ndim > 1 and (
        spatial or "axistags" in about or (tagged and not _is_declared_other(dataset))
    )


def _is_declared_other(dataset: Any) -> bool:
    """Tell whether its attributes, its name or its group's name say it is no image."""
    *groups, name = map(_last_word, dataset.name.split("/"))
    return bool(
        _text(dataset.attrs.get("CLASS")) in _CLASSES
        or _COLUMN_KEYS.intersection(key.lower() for key in dataset.attrs)
        or "pandas_type" in dataset.parent.attrs
        or _NO_IMAGE.fullmatch(name)
        or any(map(_NO_IMAGES_WITHIN.fullmatch, groups))
    )


def _last_word(name: str) -> str:
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    return words[-1].lower() if words else ""


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""
