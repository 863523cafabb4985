"""Makes what was written survive a power cut."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Without this flag, Windows opens a file as text, and cuts off a last byte of 0x1A (Ctrl-Z).
_BINARY = getattr(os, "O_BINARY", 0)


def flush(*paths: Path) -> None:
    """Wait until these files, or these folders' lists of names, are on the device."""
    for path in paths:
        if path.is_dir():
            # Windows and some network file systems cannot flush a folder.
            with suppress(OSError):
                _flush(path, os.O_RDONLY)
        else:
            _flush(path, os.O_RDWR | _BINARY)


def flush_tree(path: Path) -> None:
    """Flush a file or a folder with all that is in it, and its name."""
    flush(*(path.rglob("*") if path.is_dir() else ()), path, path.parent)


@contextmanager
def replacing(path: Path, drafts: Path) -> Iterator[BinaryIO]:
    """Write a file that appears whole or not at all, and is on the device afterwards.

    It is begun in the folder `drafts`, which holds `path` at some depth. Several processes
    may write the same file at once.
    """
    draft = drafts / f"{uuid.uuid4().hex}.draft"
    try:
        with draft.open("wb") as file:
            yield file
        flush(draft)
        folders = [drafts / part for part in path.relative_to(drafts).parents]
        for folder in folders[-2::-1]:
            folder.mkdir(exist_ok=True)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    flush(*folders)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
        if (
            sys.platform == "darwin"
        ):  # There, fsync leaves the data in the drive's cache.
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)
