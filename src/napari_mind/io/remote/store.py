"""A Zarr store for one array at a URL, in which only a missing file is a blank chunk."""

import asyncio
from collections import OrderedDict
from typing import Any, NoReturn

from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest

from napari_mind.core.locations import Url
from napari_mind.io.remote.fetching import fetch
from napari_mind.io.remote.replies import Reply, RequestError

_KEPT_BYTES, _BYTES_PER_ENTRY = 2**26, 1024


class _Recent:
    """The latest replies of a process. Tiles overlap, and chunks share a shard's index."""

    def __init__(self) -> None:
        self._replies: OrderedDict[Any, Reply] = OrderedDict()
        self._pending: dict[Any, asyncio.Future[Reply | None]] = {}
        self._bytes = 0

    async def fetch(self, owner: object, url: Url, span: str | None) -> Reply | None:
        # The whole file serves any span, and is what comes if a server ignores Range.
        whole, key = (owner, url, None), (owner, url, span)
        for known in (whole, key):
            if known in self._replies:
                self._replies.move_to_end(known)
                return self._replies[known]
        if key not in self._pending:
            self._pending[key] = asyncio.ensure_future(self._fetched(owner, url, span))
            # If all who waited were cancelled, asyncio would log an error as unseen.
            self._pending[key].add_done_callback(
                lambda f: f.cancelled() or f.exception()
            )
        return await asyncio.shield(self._pending[key])

    async def _fetched(self, owner: object, url: Url, span: str | None) -> Reply | None:
        try:
            reply = await fetch(url, span)
        finally:
            del self._pending[owner, url, span]
        key = (owner, url, span if reply and len(reply.body) < reply.size else None)
        if reply and key not in self._replies:
            while self._bytes > _KEPT_BYTES:
                self._bytes -= _cost(self._replies.popitem(last=False)[1])
            self._replies[key] = reply
            self._bytes += _cost(reply)
        return reply


def _cost(reply: Reply) -> int:
    return len(reply.body) + _BYTES_PER_ENTRY


_recent = _Recent()


class UrlStore(Store):
    """Gives chunks and nothing else. Zarr's own takes several errors for absence."""

    supports_writes = supports_deletes = supports_listing = False
    supports_partial_writes = False

    def __init__(self, url: Url, identity: object) -> None:
        """Stores of one `identity` share what they have lately fetched."""
        super().__init__(read_only=True)
        self._url, self._identity = url, identity
        #: The files that were found missing, and how often one was.
        self.absent: set[str] = set()
        self.misses = 0

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        span = None
        if isinstance(byte_range, RangeByteRequest):
            span = f"bytes={byte_range.start}-{byte_range.end - 1}"
        elif isinstance(byte_range, SuffixByteRequest):
            span = f"bytes=-{byte_range.suffix}"
        reply = await _recent.fetch(self._identity, self._url / key, span)
        if reply is None:
            self.absent.add(key)
            self.misses += 1
            return None
        start, end = getattr(byte_range, "offset", 0), reply.size
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
        elif isinstance(byte_range, SuffixByteRequest):
            start = end - byte_range.suffix
        if start < reply.start or end > reply.start + len(reply.body):
            raise RequestError(f"its chunk {key} is truncated")
        part = reply.body[start - reply.start : end - reply.start]
        return prototype.buffer.from_bytes(part)

    def _unsupported(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError

    get_partial_values = set_partial_values = exists = set = delete = _unsupported
    list = list_dir = list_prefix = _unsupported
