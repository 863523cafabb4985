"""Reads NumPy's NPY."""

from pathlib import Path

import numpy as np

from napari_mind.core.stack import Stack
from napari_mind.io.lazy import Mapped
from napari_mind.io.series import UNLABELLED, Series, as_series


def series(path: Path) -> list[Series]:
    array = np.lib.format.open_memmap(path, mode="r")
    order = "C" if array.flags.c_contiguous else "F"
    data = Mapped(path, array.offset, array.shape, array.dtype, order).lazy()
    axes = UNLABELLED * array.ndim
    return as_series(axes, array.shape, lambda: Stack(data, axes, files=[path]))
