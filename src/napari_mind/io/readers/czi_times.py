"""Reads a CZI's TimeStamps attachment, which pylibCZIrw gives no access to."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

# The offset of the attachment directory's position in the file's header.
_DIRECTORY_POSITION = 104
# A segment's kind, its sizes, a count or a length, and the rest of its fixed part.
_SEGMENT = struct.Struct("<16s16xi252x")
# A directory entry: the attachment's position and the type of its content.
_ENTRY = struct.Struct("<12xq20x8s80x")


def time_stamps(path: Path) -> list[float]:
    """Return the time of each time point in seconds, or none if the file has none.

    Raises
    ------
    ValueError
        If the attachments are damaged.
    """
    with path.open("rb") as file:
        (directory,) = _unpacked(file, _DIRECTORY_POSITION, "<q")
        if not directory:
            return []
        for number in range(_segment(file, directory, b"ZISRAWATTDIR")):
            entry = directory + _SEGMENT.size + number * _ENTRY.size
            position, kind = _unpacked(file, entry, _ENTRY.format)
            if kind.startswith(b"CZTIMS"):
                _segment(file, position, b"ZISRAWATTACH")
                content = position + _SEGMENT.size
                (count,) = _unpacked(file, content, "<4xI")
                return list(_unpacked(file, content, f"<8x{count}d"))
    return []


def _segment(file: BinaryIO, position: int, wanted: bytes) -> int:
    kind, count = _unpacked(file, position, _SEGMENT.format)
    if not kind.startswith(wanted):
        raise ValueError("its attachments are damaged")
    return count


def _unpacked(file: BinaryIO, position: int, layout: str) -> tuple[Any, ...]:
    size = struct.calcsize(layout)
    if not 0 <= position <= file.seek(0, 2) - size:
        raise ValueError("its attachments are truncated")
    file.seek(position)
    return struct.unpack(layout, file.read(size))
