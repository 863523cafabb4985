"""What the readers of vendors' formats share."""

import importlib
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import by_planes, lazy


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(
            'this format needs the optional readers. Run: pip install "napari-mind[formats]"'
        ) from None


def stack_of_planes(
    path: Path, opener: Any, sizes: dict[str, int], dtype: Any, leading: int
) -> Stack:
    shape = tuple(sizes.values())
    chunks = (1,) * leading + shape[leading:]
    letters = "".join(name if len(name) == 1 else "P" for name in sizes)
    return Stack(lazy(path, opener, shape, dtype, chunks), letters, files=[path])


def unreadable_series(cause: Exception) -> Stack:
    """Stand for a series that cannot be read, so that the file's others still can."""
    raise cause


def region_reader(
    resources: ExitStack, read_plane: Callable[[Shape], Array], leading: int
) -> Callable[[Region], Array]:
    """Return a region reader that closes its file when it is dropped."""
    read = partial(by_planes, read_plane, leading)
    weakref.finalize(read, resources.close)
    return read
