"""Runs a Dask graph on the current scheduler, with streamed results and cancelling."""

import logging
import pickle
import queue
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache
from multiprocessing import resource_tracker
from typing import Any, NamedTuple

import dask.base
import dask.local
import dask.system
import dask.threaded
from dask.task_spec import Task

from napari_mind.core import execution
from napari_mind.core.monitor import SILENT, Monitor

Graph = Mapping[Any, Any]
#: Makes the graph, given the monitor that its tasks should poll.
Builder = Callable[[Monitor], Graph]
Receiver = Callable[[Any, Any], None]

_POLL_SECONDS, _CONNECT_SECONDS = 0.2, 10
# A running task asks the scheduler this often whether it is cancelled. At five times this
# rate, these requests would cost the scheduler more than all its other work.
_REMOTE_POLL_SECONDS = 2.0

# A worker keeps the objects of this many runs, since several may share a cluster.
_KEPT = 4
_FETCHING = threading.Lock()


class _Choice(NamedTuple):
    """Where the calling thread's work runs. What is None is left to Dask's configuration.

    That configuration is never changed, as napari's slicing and the user's own code follow it.
    """

    client: Any = None
    workers: int | None = None
    #: Whether to compute in the calling thread.
    alone: bool = False


_CHOICE = ContextVar("choice", default=_Choice())  # noqa: B039

#: The stage that is reported, once, while a cluster has no workers.
WAITING = "waiting for the cluster's workers"


class ClusterLostError(ConnectionError):
    def __init__(self) -> None:
        super().__init__(
            "The connection to the cluster's scheduler was lost. Start it again, and "
            "repeat the run to continue."
        )


def active_client() -> Any:
    """Return the active `dask.distributed` client, or None."""
    if chosen := _CHOICE.get().client:
        return chosen
    owner = getattr(_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def _scheduler() -> Any:
    if _CHOICE.get().alone:
        return dask.local.get_sync
    # Dask would import `distributed` to look for a client, which takes half a second.
    if "distributed" in sys.modules or dask.config.get("scheduler", None):
        return dask.base.get_scheduler() or dask.threaded.get
    return dask.threaded.get


class Call:
    """A function with some arguments, which Dask neither searches for keys nor hashes.

    Hashing each task's arguments would take half of the calling process's time.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, *others: Any) -> Any:
        return self._function(*self._arguments, *others)

    @cached_property
    def _token(self) -> str:
        return unique()

    def __dask_tokenize__(self) -> str:
        return self._token


def unique() -> str:
    """Return a token for task names that a cluster will not mistake for earlier ones."""
    return uuid.uuid4().hex


@contextmanager
def _choosing(choice: _Choice) -> Iterator[None]:
    token = _CHOICE.set(choice)
    try:
        yield
    finally:
        _CHOICE.reset(token)


def alone() -> AbstractContextManager[None]:
    """Compute in the calling thread, as a task must that is itself run by a worker."""
    return _choosing(_Choice(workers=1, alone=True))


@contextmanager
def scheduled(where: str, workers: int | None) -> Iterator[None]:
    """Run on "threads" (or an active client), a "local-cluster", or at an address."""
    if workers is not None and workers < 1:
        raise ValueError(f"The number of workers must be at least 1, not {workers}.")
    if where == "threads":
        with _choosing(_Choice(workers=workers)):
            yield
        return
    from distributed import Client, LocalCluster

    with ExitStack() as resources:
        if own := where == "local-cluster":
            with _ctrl_c_deferred():
                cluster = LocalCluster(
                    n_workers=workers or dask.system.CPU_COUNT,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                where = resources.enter_context(cluster).scheduler_address
        elif ":" not in where:
            raise ValueError(
                f"Unknown scheduler {where!r}. Use threads, local-cluster, or an address "
                "such as tcp://HOST:8786."
            )
        client = Client(where, timeout=_CONNECT_SECONDS, set_as_default=False)
        with client, _choosing(_Choice(client)):
            if own:
                client.run(_end_quietly)
            yield


def _end_quietly() -> None:
    """A worker that is closed in the midst of a task complains of what it cannot tidy up."""
    sys.unraisablehook = lambda _: None


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the end, and for good in the processes that are started here.

    A terminal sends Ctrl-C to a local cluster's workers too, and each would print a traceback.
    """
    if sys.platform == "win32" or threading.current_thread() != threading.main_thread():
        yield
        return
    # Starting this helper later would unblock the signal in the thread that starts workers.
    resource_tracker.ensure_running()
    held: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if held:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def while_connected(client: Any) -> Iterator[None]:
    """Talk to a cluster's scheduler, and raise `ClusterLostError` if it is gone."""
    if client.status != "running":
        raise ClusterLostError
    try:
        yield
    except (OSError, CancelledError):
        raise ClusterLostError from None


def _threads(client: Any) -> int:
    with while_connected(client):
        return sum(client.nthreads().values())


def worker_count() -> int:
    """Return how many tasks the current scheduler runs at once."""
    if client := active_client():
        return max(_threads(client), 1)
    chosen = _CHOICE.get().workers or dask.config.get("num_workers", None)
    return int(chosen or dask.system.CPU_COUNT)


def run(
    build: Builder, keys: Sequence[Any], receive: Receiver, monitor: Monitor
) -> None:
    """Compute `keys`, and hand each result to `receive` in the calling thread."""
    monitor.checkpoint()
    if client := active_client():
        _run_distributed(client, build, keys, receive, monitor)
    else:
        _run_locally(build, keys, receive, monitor)


def for_each(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    monitor: Monitor,
    stage: str = "",
) -> list[Any]:
    """Call a function with each tuple and a monitor, in parallel, and return the results.

    With a `stage`, the progress is reported.
    """
    name, results = f"mind-call-{unique()}", dict[Any, Any]()
    keys = [(name, number) for number in range(len(arguments))]

    def graph(polled: Monitor) -> Graph:
        calls = (Call(function, *one, polled) for one in arguments)
        return {key: Task(key, call) for key, call in zip(keys, calls, strict=True)}

    def receive(key: Any, result: Any) -> None:
        results[key] = result
        if stage:
            monitor.progress(stage, len(results), len(keys))

    if keys:
        run(graph, keys, receive, monitor)
    return [results[key] for key in keys]


def _run_locally(
    build: Builder, keys: Sequence[Any], receive: Receiver, monitor: Monitor
) -> None:
    get = _scheduler()
    wanted, ended = set(keys), False

    def posttask(key: Any, result: Any, *_: Any) -> None:
        if key in wanted:
            receive(key, result)
        monitor.checkpoint()

    # Dask does not stop running tasks when one fails or Ctrl-C arrives, so `ended` does. A
    # pool of processes cannot share that flag.
    shared = Monitor(cancelled=lambda: ended or monitor.cancelled())
    graph = build(shared if get in (dask.threaded.get, dask.local.get_sync) else SILENT)
    try:
        # Passed here, since callbacks set by a context manager would reach napari too.
        callbacks = [(None, None, None, posttask, None)]
        # Left to itself outside the main thread, Dask starts more threads than cores.
        get(graph, list(keys), callbacks=callbacks, num_workers=worker_count())
    finally:
        ended = True


class _RemoteFlag:
    """A cancellation flag that workers read from the scheduler, now and then."""

    def __init__(self) -> None:
        self.name = f"mind-cancel-{unique()}"
        self._asked: float | None = None

    def __call__(self) -> bool:
        from distributed import Event

        # A short task never asks. The scheduler itself cancels tasks that have not begun.
        self._asked = self._asked or time.monotonic()
        if time.monotonic() - self._asked < _REMOTE_POLL_SECONDS:
            return False
        self._asked = time.monotonic()
        return bool(Event(self.name).is_set())


def _run_distributed(
    client: Any,
    build: Builder,
    keys: Sequence[Any],
    receive: Receiver,
    monitor: Monitor,
) -> None:
    from distributed import Event

    if not _threads(client):
        monitor.progress(WAITING, 0, 1)
        if monitor is SILENT:
            logging.getLogger(__name__).warning("napari-mind is %s.", WAITING)
    flag = _RemoteFlag()
    futures = client.get(dict(build(Monitor(cancelled=flag))), list(keys), sync=False)
    finished: queue.Queue[Any] = queue.Queue()
    for future in futures:
        future.add_done_callback(finished.put)
    waiting = len(futures)
    try:
        while waiting:
            monitor.checkpoint()
            if client.status != "running":
                raise ClusterLostError
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            try:
                result = future.result()
            except (CancelledError, OSError):
                _threads(client)
                raise
            receive(future.key, result)
            waiting -= 1
    finally:
        if waiting and client.status == "running":
            Event(flag.name, client).set()
            client.cancel(futures)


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
