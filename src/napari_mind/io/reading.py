"""Opens any supported image, lazily."""

import json
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_mind.core.locations import Location, Named, Url, as_location, short_name
from napari_mind.core.notices import Notice, Remedy, warn
from napari_mind.core.stack import Stack
from napari_mind.io import frames, record
from napari_mind.io.lazy import UnreadableError
from napari_mind.io.readers import READERS, bioio, ngff, reader_for
from napari_mind.io.readers.hdf5.layouts import without_parts
from napari_mind.io.readers.n5 import is_n5
from napari_mind.io.readers.zarr_nodes import is_zarr

PathLike = str | os.PathLike[str]


def is_image(name: Named) -> bool:
    """Tell whether this looks like an image. Any URL does, and no server is asked."""
    if isinstance(path := as_location(name), Url):
        return True
    return is_zarr(path) or path.suffix.lower() in READERS


def is_folder(name: Named) -> bool:
    if isinstance(path := as_location(name), Url):
        return False
    return path.is_dir() and not is_zarr(path) and not is_n5(path)


def images_in(folder: Path) -> list[Path]:
    """Return a folder's images by name, without hidden ones such as macOS's `._` files.

    An Imaris or a BigDataViewer data set in several files counts once.
    """
    found = sorted(p for p in folder.iterdir() if is_image(p) and p.name[0] != ".")
    return without_parts(found)


def stem(name: Named) -> str:
    """Return a file's name without its suffix, nor a ".ome" or ".companion" before that."""
    return as_location(name).stem.removesuffix(".ome").removesuffix(".companion")


def read(path: Named, series: int = 0, *, join: bool = False) -> Stack:
    """Open an image file, a Zarr folder or a Zarr's URL, with its metadata.

    For most formats, the pixels are read only when they are needed. Anything in the file that
    is not understood or is left out gives a warning, and is listed in `notes`.

    Parameters
    ----------
    path
        A file, a folder, or the URL of a Zarr.
    series
        Which of the file's images (scenes, positions or wells) to open, counted from 0.
    join
        Join the files of a folder into one stack, in natural order: t2 before t10.

    Returns
    -------
    Stack
        The pixels as a Dask array, with the axes, the voxel size, the channels' names and the
        optics.

    Raises
    ------
    OSError
        If the file is missing, damaged or not an image.
    ValueError
        If the file has no such series.
    """
    stack = read_quietly(path, series, join)
    warn(remarks(stack))
    return stack


def remarks(stack: Stack) -> list[Notice]:
    """Return a stack's notes as sentences that name its file."""
    notes = dict.fromkeys(stack.notes)
    return [Notice(f"{short_name(stack.files[0])}: {note}.") for note in notes]


def read_quietly(path: Named, series: int = 0, join: bool = False) -> Stack:
    """Do as `read` does, for a caller that shows the notes itself.

    For a URL, the stack's `files` are each a `Url`.
    """
    path = as_location(path)
    if isinstance(path, Path):
        path = _present(path.absolute())
    stack = _joined(path, series) if join else _single(path, series)

    def per_channel(values: Any) -> Any:
        return values if len(values) == stack.channel_count else ()

    return replace(
        stack,
        name=stack.name or stem(path),
        channel_names=per_channel(stack.channel_names),
        channel_colours=per_channel(stack.channel_colours),
        optics=per_channel(stack.optics),
        files=[path, *stack.files],
    )


def _present(path: Path) -> Path:
    if not path.exists():
        raise FileNotFoundError(f"Cannot read {path}: there is no such file.")
    if is_n5(path) and not is_zarr(path):
        raise UnreadableError(
            path,
            "it is in the N5 format, which is not supported. Export it "
            "as OME-Zarr or TIFF, for example with Fiji",
        )
    return path


def _joined(folder: Location, series: int) -> Stack:
    if isinstance(folder, Url) or not is_folder(folder):
        raise UnreadableError(folder, "only a folder of frames can be joined")
    if not (files := sorted(images_in(folder), key=frames.natural)):
        raise UnreadableError(folder, "it holds no image")
    try:
        return frames.join_files(folder, files, partial(read_quietly, series=series))
    except ValueError as error:
        raise UnreadableError(folder, error) from error


def _single(path: Location, series: int) -> Stack:
    if is_folder(path):
        raise UnreadableError(path, "it is a folder, and no Zarr", Remedy.JOIN_FILES)
    try:
        found = ngff.series(path) if isinstance(path, Url) else reader_for(path)(path)
        stack = found[series]() if 0 <= series < len(found) else None
    except bioio.UnknownFormatError:
        raise UnreadableError(
            path,
            f"it is not one of {', '.join(READERS)}. For other formats, install bioio "
            "with the reader for yours",
        ) from None
    except Exception as error:  # Each library has its own exceptions for a bad file.
        raise UnreadableError(path, str(error) or "it is damaged") from error
    if not found:
        raise UnreadableError(path, "it holds no image")
    if stack is None:
        raise ValueError(
            f"{path} has series 0 to {len(found) - 1}, and no series {series}."
        )
    return replace(stack, series_count=len(found))


def load_settings(path: Named) -> dict[str, Any]:
    """Read the settings from a settings file, or from an image that napari-mind denoised.

    Parameters
    ----------
    path
        A JSON file of settings, or an earlier result.

    Returns
    -------
    dict
        Keywords for `denoise` or `denoise_file`, as in `denoise(image, **settings)`.

    Raises
    ------
    OSError
        If the file cannot be read.
    ValueError
        If the file holds no valid settings, or if the run used a custom dictionary or
        regularizer, which a file cannot hold.
    """
    path = as_location(path)
    try:
        if isinstance(path, Url) or is_image(path):
            return record.replay_keywords(read_quietly(path).record)
        # From bytes, json detects UTF-16 and a byte-order mark, which editors add.
        return record.replay_keywords(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot take settings from {path}: {error}") from error
