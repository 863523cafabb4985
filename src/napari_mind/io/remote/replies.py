"""What a server answers, and how a request can fail. No error holds a secret."""

import re
from collections.abc import Mapping
from http.client import responses
from typing import NamedTuple

#: Seconds to wait for a connection, and for each further piece of an answer.
TIMEOUT = 30
#: Requests that one process has under way at a time.
CONNECTIONS = 32
_PAGE = re.compile(
    rb"(?is)(\xef\xbb\xbf)?\s*(<[?!].{0,999}?)?<(!doctype html|html|head)\b"
)


class RequestError(OSError):
    """A request failed, and would fail again."""


class TransientError(RequestError):
    """A request failed, and may succeed later."""


class DeniedError(RequestError):
    """A server wants other credentials."""


class Reply(NamedTuple):
    """All of a file, or the part of it that begins at `start`."""

    body: bytes
    start: int
    #: The size of the whole file.
    size: int
    #: Changes when the file does, if the server tells.
    version: str


def reply_of(status: int, headers: Mapping[str, str], body: bytes) -> Reply:
    """Check an answer, and return its content. The headers' names are in lower case."""
    if status not in (200, 206):
        raise failure(status)
    if _PAGE.match(body):
        raise DeniedError("the server sent a web page, probably to ask for a login")
    start, length, size = 0, len(body), len(body)
    if status == 206:
        span = re.match(r"bytes (\d+)-(\d+)/(\d*)", headers.get("content-range", ""))
        if not span:
            raise RequestError("the server sent a part, and did not say which")
        start, end = int(span[1]), int(span[2]) + 1
        length, size = end - start, int(span[3] or end)
    # Zarr would take an empty shard for a blank one.
    if not body or len(body) != length:
        raise TransientError("the answer was cut short")
    return Reply(
        body, start, size, headers.get("etag") or headers.get("last-modified", "")
    )


def failure(status: int, code: str = "") -> RequestError:
    """Return the error for an HTTP status, and for S3's code if there is one."""
    known = code if code.isalpha() else responses.get(status, "")
    text = f"the server answered {status} {known}".strip()
    if status in (401, 403) or code in ("ExpiredToken", "InvalidToken"):
        return DeniedError(text)
    if status >= 500 or status in (408, 429) or code == "RequestTimeout":
        return TransientError(text)
    return RequestError(text)


def broken(error: Exception) -> TransientError:
    """Describe a connection's error without its text, which may quote the whole URL."""
    name = type(error).__name__
    if "Timeout" in name:
        return TransientError("the server did not answer in time")
    return TransientError(f"the connection failed ({name})")
