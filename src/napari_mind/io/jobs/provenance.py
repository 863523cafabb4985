"""What identifies a job's input, so that a change to it is noticed."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.io.stack import Stack

# What Finder and Explorer leave in any folder that is looked at.
_LITTER = (".ds_store", "._", "thumbs.db", "desktop.ini")


def files_under(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for entry in sorted(path.iterdir()):
            yield from files_under(entry)
    else:
        yield path


def _fingerprint(files: Iterable[Path], ignored: tuple[str, ...]) -> str:
    """Return a digest that changes when any of the files, or any in a folder, does."""
    digest = hashlib.sha256()
    for top in sorted(set(files)):
        for file in files_under(top):
            if file == top or not file.name.lower().startswith(ignored):
                state = file.stat()
                digest.update(
                    os.fsencode(f"{file.name} {state.st_size} {state.st_mtime_ns}\n")
                )
    return digest.hexdigest()


def provenance(stack: Stack, series: int, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return what identifies a job on a file, beside its settings."""
    state = _fingerprint(stack.files, _LITTER)
    return {
        "input": {"name": stack.files[0].name, "series": series, "state": state},
        "dtype": dtype.name,
    }


def as_stored(
    about: Mapping[str, Any], stored: Mapping[str, Any], stack: Stack
) -> dict[str, Any]:
    """Return `about` with the stored digest, if the first release took it of this input.

    That release counted litter too.
    """
    state = stored.get("input", {}).get("state")
    if (
        state
        and state != about["input"]["state"]
        and state == _fingerprint(stack.files, ())
    ):
        return {**about, "input": about["input"] | {"state": state}}
    return dict(about)
