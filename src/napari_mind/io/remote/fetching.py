"""Fetches files concurrently, and tries again when a request fails."""

import asyncio
import functools
import importlib
import random
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, TypeVar

from napari_mind.core.locations import Url
from napari_mind.io.remote import replies

#: The seconds before each further attempt, on average.
PAUSES = (0.25, 0.5, 1, 2, 4, 8, 16)
_MODULES = {"http": "http", "https": "http", "s3": "s3"}
_Result = TypeVar("_Result")


def run(work: Coroutine[Any, Any, _Result]) -> _Result:
    """Wait for a coroutine, which runs in fsspec's thread."""
    from fsspec.asyn import get_loop

    future = asyncio.run_coroutine_threadsafe(work, get_loop())
    try:
        return future.result()
    finally:
        future.cancel()  # After Ctrl-C, its requests would go on.


async def together(jobs: Iterable[Awaitable[_Result]]) -> list[_Result]:
    """Return the jobs' results in order. The first failure cancels the others."""
    tasks = list(map(asyncio.ensure_future, jobs))
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


async def fetch(url: Url, span: str | None = None) -> replies.Reply | None:
    """Return a file, or None if the server says that there is none.

    `span` is a Range header, which a server may ignore.
    """
    request, pauses = _requester(url.scheme), iter(PAUSES)
    file = f"for {'/'.join(url.path.split('/')[-6:])}"
    while True:
        try:
            async with _slots(asyncio.get_running_loop()):
                return await request(url, span)
        except replies.TransientError as error:
            if (pause := next(pauses, None)) is None:
                raise replies.RequestError(
                    f"{len(PAUSES) + 1} requests {file} failed. At the last, {error}. "
                    "Try again later, and a job continues where it stopped"
                ) from None
        except replies.DeniedError as error:
            raise replies.DeniedError(
                f"{file}, {error}. The credentials or the signature may be missing or "
                "have expired. With fresh ones, a job continues where it stopped"
            ) from None
        except replies.RequestError as error:
            raise replies.RequestError(f"{file}, {error}") from None
        # Workers that failed together do not come back together.
        await asyncio.sleep(pause * random.uniform(0.5, 1.5))


@functools.cache
def _slots(loop: asyncio.AbstractEventLoop) -> asyncio.Semaphore:
    return asyncio.Semaphore(replies.CONNECTIONS)


def _requester(scheme: str) -> Callable[..., Awaitable[replies.Reply | None]]:
    if scheme not in _MODULES:
        raise replies.RequestError("only http://, https:// and s3:// URLs can be read")
    try:
        return importlib.import_module(f"{__package__}.{_MODULES[scheme]}").request
    except ModuleNotFoundError:
        raise replies.RequestError(
            "URLs need an extra: pip install 'napari-mind[remote]'"
        ) from None
