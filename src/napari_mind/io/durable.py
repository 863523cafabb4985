"""Makes what was written survive a power cut."""

import contextlib
import os
import sys
from pathlib import Path


def flush(*paths: Path) -> None:
    """Wait until these files, or these folders' lists of names, are on the device."""
    for path in paths:
        if path.is_dir():
            # Windows and some network file systems cannot flush a folder.
            with contextlib.suppress(OSError):
                _flush(path, os.O_RDONLY)
        else:
            _flush(path, os.O_RDWR)


def flush_tree(path: Path) -> None:
    """Flush a file or a folder with all that is in it, and its name."""
    flush(*(path.rglob("*") if path.is_dir() else ()), path, path.parent)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
        if (
            sys.platform == "darwin"
        ):  # There, fsync leaves the data in the drive's cache.
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)
