"""Recognises N5, which looks like a folder of frames and cannot be read."""

import json
from pathlib import Path


def is_n5(path: Path) -> bool:
    """Tell whether this is an N5 container, or a group or a dataset in one."""
    if not path.is_dir():
        return False
    if path.suffix.lower() == ".n5":
        return True
    # Only the root has the key "n5", and only a dataset has "blockSize".
    inside = (path / "attributes.json").is_file()
    folders = [path, *path.absolute().parents] if inside else []
    return any(
        folder.suffix.lower() == ".n5" or {"n5", "blockSize"} & _keys(folder)
        for folder in folders
    )


def _keys(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / "attributes.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return set()
