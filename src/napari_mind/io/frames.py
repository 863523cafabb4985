"""Joins a folder of frames into one stack."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.stack import Stack
from napari_mind.io.lazy import lazy
from napari_mind.io.series import UNLABELLED, series_of

_LABELS = {
    "T": r"t|tp|time|frame",
    "Z": r"z|slice|plane",
    "C": r"c|ch|w|channel",
}


def natural(path: Path) -> list[str | int]:
    """Return a key that sorts t2 before t10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def join_files(
    folder: Path, files: Sequence[Path], read: Callable[[Path], Stack]
) -> Stack:
    """Stack files of one shape, which are given in natural order."""
    first = read(files[0])
    dtype = first.data.dtype
    for file in files[1:]:
        frame = read(file)
        if frame.data.shape != first.data.shape:
            raise ValueError(
                f"{file.name} has the shape {frame.data.shape}, and {files[0].name} has "
                f"{first.data.shape}. Frames to be joined must be alike"
            )
        dtype = np.result_type(dtype, frame.data.dtype)
    letters, counts, notes = _counted(files, first.axes)
    shape, chunks = counts + first.data.shape, (1,) * len(counts) + first.data.chunksize
    opener = partial(_open, files, counts, read)
    stack = replace(
        first,
        data=lazy(folder, opener, shape, dtype, chunks),
        axes=letters + first.axes,
        name=folder.name,
        coarser=(),
        record=None,
        files=list(files),
        notes=[*first.notes, *notes],
    )
    if "C" in letters:
        stack = replace(stack, channel_names=(), channel_colours=())
    return series_of(stack)[0]()


def _counted(files: Sequence[Path], taken: str) -> tuple[str, Shape, list[str]]:
    """Return the axes that the numbers in the names span, such as T and Z in t1_z1."""
    keys, flat = list(map(natural, files)), (UNLABELLED, (len(files),))
    if len({tuple(key[::2]) for key in keys}) > 1:
        return *flat, ["its files' names differ in more than their numbers"]
    letters, counts, notes = "", [], []
    for place in range(1, len(keys[0]), 2):
        if len(numbers := sorted({int(key[place]) for key in keys})) == 1:
            continue
        before = str(keys[0][place - 1])
        named = (
            a
            for a, word in _LABELS.items()
            if re.search(rf"(?<![a-z])({word})[-_ =]?$", before)
        )
        letter = next(named, UNLABELLED)
        letters += UNLABELLED if letter in taken + letters else letter
        counts.append(len(numbers))
        if len(set(increments := np.diff(numbers))) > 1:
            notes.append(
                f"its files' numbers skip some after {numbers[increments.argmax()]}"
            )
    if math.prod(counts) == len(files) and letters:
        return letters, tuple(counts), notes
    if len(letters) > 1 and UNLABELLED not in letters:
        raise ValueError(
            f"its files' names span {math.prod(counts)} planes along {letters}, and it "
            f"has {len(files)}"
        )
    return *flat, []


def _open(
    files: Sequence[Path], counts: Shape, read: Callable[[Path], Stack]
) -> Callable[[Region], Array]:
    def read_region(region: Region) -> Array:
        numbers = np.arange(len(files)).reshape(counts)[region[: len(counts)]]
        parts = [
            read(files[int(n)])
            .data[region[len(counts) :]]
            .compute(scheduler="synchronous")
            for n in numbers.ravel()
        ]
        return np.reshape(parts, numbers.shape + parts[0].shape)

    return read_region
