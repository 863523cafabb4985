"""Opens any supported image, lazily."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_mind.io import record
from napari_mind.io.lazy import UnreadableError
from napari_mind.io.readers import READERS, ngff
from napari_mind.io.stack import Stack

PathLike = str | os.PathLike[str]


def is_image(path: Path) -> bool:
    return ngff.is_zarr(path) or path.suffix.lower() in READERS


def stem(path: Path) -> str:
    """Return a file's name without its suffix, nor a ".ome" before that."""
    return path.stem.removesuffix(".ome")


def read(path: PathLike, series: int = 0) -> Stack:
    """Open an image file or a Zarr folder, with its metadata.

    Parameters
    ----------
    series
        Which of the file's images (scenes, positions, wells), counted from 0.

    Raises
    ------
    OSError
        If the file is missing, damaged or not an image.
    """
    path = Path(path).absolute()
    if not path.exists():
        raise FileNotFoundError(f"Cannot read {path}: there is no such file.")
    if not is_image(path):
        raise UnreadableError(path, f"it is not one of {', '.join(READERS)}")
    try:
        found = READERS[".zarr" if path.is_dir() else path.suffix.lower()](path)
        stack = found[series]() if 0 <= series < len(found) else None
    except Exception as error:  # Each library has its own exceptions for a bad file.
        raise UnreadableError(path, str(error) or "it is damaged") from error
    if not found:
        raise UnreadableError(path, "it holds no image")
    if stack is None:
        raise ValueError(
            f"{path} has series 0 to {len(found) - 1}, and no series {series}."
        )
    channels = stack.data.shape[stack.axes.index("C")] if "C" in stack.axes else 1
    return replace(
        stack,
        name=stack.name or stem(path),
        series_count=len(found),
        channel_names=stack.channel_names
        if len(stack.channel_names) == channels
        else (),
        files=[path, *stack.files],
    )


def load_settings(path: PathLike) -> dict[str, Any]:
    """Return the keywords of `denoise` from a settings file or a denoised image."""
    path = Path(path)
    try:
        if is_image(path):
            return record.replayed(read(path).record)
        # From bytes, json detects UTF-16 and a byte-order mark, which editors add.
        return record.replayed(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot take settings from {path}: {error}") from error
