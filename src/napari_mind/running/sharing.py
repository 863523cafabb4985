"""Sends a large object, such as a camera's maps, to each worker of a cluster only once."""

import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from napari_mind.core import execution

# A worker keeps the objects of this many runs, since several may share a cluster.
_KEPT = 4
_FETCHING = threading.Lock()


@dataclass(frozen=True)
class Shared:
    """What tasks carry in place of the object. Without a cluster, it holds the object."""

    name: str
    value: Any = None

    def get(self) -> Any:
        if not self.name:
            return self.value
        with _FETCHING:
            return _fetched(self.name)


@contextmanager
def shared(value: Any) -> Iterator[Shared]:
    """Leave the object with the scheduler, so that workers that join later find it too."""
    if not (client := execution.active_client()):
        yield Shared("", value)
        return
    from distributed.protocol.pickle import dumps

    name = f"mind-shared-{execution.unique()}"
    with execution.while_connected(client):
        client.set_metadata(name, dumps(value))
    try:
        yield Shared(name)
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.set_metadata(name, None)


@lru_cache(maxsize=_KEPT)
def _fetched(name: str) -> Any:
    from distributed import get_client

    return pickle.loads(get_client().get_metadata(name))
