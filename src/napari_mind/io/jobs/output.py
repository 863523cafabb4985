"""An output under construction.

Everything is written into a folder `OUTPUT.partial`, and moved into place when it is
complete. That folder also holds what a later run needs to continue: see
docs/files.md for its format.
"""

import errno
import math
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from napari_mind.base.arrays import Shape
from napari_mind.base.durable import flush, flush_tree
from napari_mind.base.locations import Location
from napari_mind.base.monitor import Monitor
from napari_mind.base.notices import Notice, Remedy
from napari_mind.base.stack import Stack
from napari_mind.io.jobs import identity
from napari_mind.io.jobs.identity import Job
from napari_mind.io.jobs.provenance import files_under
from napari_mind.io.jobs.store import JobStore
from napari_mind.io.readers.zarr_nodes import is_zarr
from napari_mind.io.writers.base import Writer
from napari_mind.io.writers.ome_tiff import TiffWriter
from napari_mind.io.writers.ome_zarr import ZarrWriter

# The lock's file may be deleted when the lock is released. So a second file shows that the
# folder belongs to a job.
_LOCK, _JOB_FILE = "lock", "napari-mind-job"


@dataclass(frozen=True)
class Target:
    """Where an output is to go. Making one checks that it may go there."""

    path: Path
    inputs: Iterable[Location]
    overwrite: bool

    def __post_init__(self) -> None:
        path = self.path
        if path.suffix.lower() not in (".tif", ".tiff", ".zarr"):
            raise ValueError(
                f"Cannot write {path}: end its name in .ome.tif for OME-TIFF, or in "
                ".ome.zarr for OME-Zarr."
            )
        require_free(path, self.inputs, self.overwrite, self.folder)
        if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
            raise FileExistsError(
                f"{path} is a folder of other files, and is never replaced."
            )
        folder = self.folder
        if (
            folder.exists()
            and not (folder / _JOB_FILE).exists()
            and (folder.is_file() or any(folder.iterdir()))
        ):
            raise FileExistsError(
                f"{folder} is in the way, and is not a job of napari-mind."
            )

    @property
    def folder(self) -> Path:
        return self.path.with_name(self.path.name + ".partial")

    @property
    def writer(self) -> type[Writer]:
        return writer_for(self.path)


def require_free(
    path: Path, inputs: Iterable[Location], overwrite: bool, *beside: Path
) -> None:
    """Refuse an output that would replace an input, or an existing file without `overwrite`.

    The paths `beside` it are checked against the inputs too.
    """
    if any(_overlap(source, place) for source in inputs for place in (path, *beside)):
        raise FileExistsError(
            f"Cannot write {path}: that would change the input. Choose another name."
        )
    if path.exists() and not overwrite:
        raise FileExistsError(Notice(f"{path} exists.", Remedy.OVERWRITE))


def writer_for(path: Path) -> type[Writer]:
    return ZarrWriter if path.suffix.lower() == ".zarr" else TiffWriter


def _overlap(a: Location, b: Path) -> bool:
    if not isinstance(a, Path):
        return False
    a, b = a.resolve(), b.resolve()
    return (
        a.is_relative_to(b)
        or b.is_relative_to(a)
        or (a.exists() and b.exists() and a.samefile(b))
    )


class Output:
    """The writer of one job, until `finish` moves its image into place."""

    def __init__(
        self, target: Target, stack: Stack, dtype: np.dtype[Any], chunk: Shape
    ) -> None:
        self._target = target
        self._image = target.folder / "unfinished"
        self._writer = target.writer(self._image, stack, dtype, chunk)
        flush_tree(self._image)
        self.store = JobStore.claim(target.folder, self._writer.pixels)
        self.finished = False

    def finish(self, about: Mapping[str, Any] | None, monitor: Monitor) -> None:
        self._writer.finish(about, monitor)
        flush_tree(self._image)
        target = self._target
        if target.path.exists() and not target.overwrite:
            raise FileExistsError(
                f"{target.path} appeared during the run. Move it, and run again."
            )
        if target.path.is_dir() or (target.path.exists() and self._image.is_dir()):
            target.path.replace(target.folder / "replaced")
        self._image.replace(target.path)
        flush(target.path.parent)
        self.finished = True


@contextmanager
def opened(
    target: Target,
    stack: Stack,
    dtype: np.dtype[Any],
    chunk: Shape,
    job: Job | None = None,
    scratch_bytes: int = 0,
    afresh: bool = False,
) -> Iterator[Output]:
    """Begin an output, or continue the one that was begun as the same `job`.

    Without a job, an output that is not finished is removed. With `afresh`, the job's
    earlier tiles are dropped.
    """
    folder = target.folder
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _JOB_FILE).touch()
    try:
        lock = filelock.FileLock(folder / _LOCK, blocking=False).acquire()
    except filelock.Timeout:
        raise FileExistsError(f"Another run is writing {target.path}.") from None
    keep, output = True, None
    try:
        with lock:
            keep = unfinished(target, job) is not None and not afresh
            if not keep:
                _clear(folder)
            require_space(target, stack, dtype, scratch_bytes)
            output = Output(target, stack, dtype, chunk)
            if job is not None:
                job.save(folder)
                keep = True
            yield output
    finally:
        if not keep or (output and output.finished):
            _clear(folder)
            shutil.rmtree(folder, ignore_errors=True)


def unfinished(target: Target, wanted: Job | None) -> Job | None:
    """Return the unfinished job to continue, if there is one.

    A job with another task raises an error, unless the target may be overwritten.
    """
    folder = target.folder
    if not (folder / identity.FILE).exists() or not (folder / "unfinished").exists():
        return None
    try:
        return Job.load(folder).continued_as(wanted)
    except ValueError as cause:
        if target.overwrite:
            return None
        raise FileExistsError(
            Notice(
                f"{folder} holds an unfinished job, but {cause}.", Remedy.START_AGAIN
            )
        ) from None


def _clear(folder: Path) -> None:
    for entry in sorted(
        folder.iterdir(), key=lambda entry: entry.name != identity.FILE
    ):
        if entry.name not in (_LOCK, _JOB_FILE):
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


def output_bytes(target: Target, stack: Stack, dtype: np.dtype[Any]) -> int:
    """Return the most that the finished output takes on disk."""
    return int(math.prod(stack.data.shape) * dtype.itemsize * target.writer.overhead)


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
