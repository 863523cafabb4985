"""Where an image may be written, in which format, and whether the disk has room for it."""

import errno
import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.locations import Location
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.io.readers.zarr_nodes import is_zarr
from napari_mind.io.writers.base import Writer
from napari_mind.io.writers.ome_tiff import TiffWriter
from napari_mind.io.writers.ome_zarr import ZarrWriter
from napari_mind.jobs.identity import files_under


def image_target(path: Path, inputs: Sequence[Location], overwrite: bool) -> Target:
    if path.suffix.lower() not in (".tif", ".tiff", ".zarr"):
        raise ValueError(
            f"Cannot write {path}: end its name in .ome.tif for OME-TIFF, or in .ome.zarr "
            "for OME-Zarr."
        )
    target = Target(path, inputs, overwrite)
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(
            f"{path} is a folder of other files, and is never replaced."
        )
    return target


def writer_for(path: Path) -> type[Writer]:
    return ZarrWriter if path.suffix.lower() == ".zarr" else TiffWriter


def output_bytes(target: Target, stack: Stack, dtype: np.dtype[Any]) -> int:
    """Return the most that the finished output takes on disk."""
    return int(
        math.prod(stack.data.shape) * dtype.itemsize * writer_for(target.path).overhead
    )


def require_space(
    target: Target, stack: Stack, dtype: np.dtype[Any], scratch_bytes: int = 0
) -> None:
    folder = target.folder.absolute()
    needed = output_bytes(target, stack, dtype) + scratch_bytes
    used = (
        sum(file.stat().st_size for file in files_under(folder))
        if folder.exists()
        else 0
    )
    free = shutil.disk_usage(
        next(p for p in (folder, *folder.parents) if p.exists())
    ).free
    if needed - used > free:
        raise OSError(
            errno.ENOSPC,
            f"The output needs up to {(needed - used) / 1e6:,.0f} MB, and {folder.parent} "
            f"has {free / 1e6:,.0f} MB free. Make room, write elsewhere, or crop the input.",
        )
