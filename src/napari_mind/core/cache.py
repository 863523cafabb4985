"""A disk cache of numbers. If it fails in any way, the number is computed again."""

import contextlib
import hashlib
import json
import math
import os
import uuid
from collections.abc import Callable
from pathlib import Path

import platformdirs


def _path(key: str) -> Path:
    folder = os.environ.get("NAPARI_MIND_CACHE")
    root = Path(folder) if folder else platformdirs.user_cache_path("napari-mind")
    return root / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


def cached(key: str, compute: Callable[[], float]) -> float:
    """Return the positive number stored under `key`, computing it if need be."""
    path = _path(key)
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["key"] == key and 0 < entry["value"] < math.inf:
            return float(entry["value"])
    value = compute()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that another process never reads half an entry.
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        draft.write_text(json.dumps({"key": key, "value": value}), encoding="utf-8")
        draft.replace(path)
    return value
