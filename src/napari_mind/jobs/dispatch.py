"""Hands whole pieces of work, such as small images, to the workers: one worker for each."""

import pickle
import threading
from collections.abc import Callable, Sequence
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from napari_mind.core import execution
from napari_mind.core.monitor import CancelledError, Monitor

# Workers are idle at the end of a graph, so a graph holds many pieces for each worker.
_PIECES_PER_WORKER = 64


def hand_over(
    function: Callable[[Any, Any, Monitor], Any],
    pieces: Sequence[tuple[Any, Any]],
    receive: Callable[[int, Any], None],
    monitor: Monitor,
) -> None:
    """Call `function` with each pair and a monitor. The first of a pair may be shared.

    `receive` gets a pair's number with the result, or with the exception that it raised.
    """
    first = 0
    while first < len(pieces):
        count = _PIECES_PER_WORKER * execution.worker_count()
        group = dict(enumerate(pieces[first : first + count], first))
        _run(function, group, receive, monitor)
        first += count


def _run(
    function: Callable[[Any, Any, Monitor], Any],
    pieces: dict[int, tuple[Any, Any]],
    receive: Callable[[int, Any], None],
    monitor: Monitor,
) -> None:
    name = f"mind-whole-{execution.unique()}"
    # Dask begins with the last of the keys, in the order of their text.
    numbers = {(name, f"{len(pieces) - i:09}"): n for i, n in enumerate(pieces)}

    def build(shared: Monitor) -> execution.Graph:
        graph: dict[Any, Any] = {}
        for key, number in numbers.items():
            common, own = pieces[number]
            place = f"{name}-shared-{id(common)}"
            graph[place] = DataNode(place, common)
            call = execution.Call(_alone, function, own, shared)
            graph[key] = Task(key, call, TaskRef(place))
        return graph

    try:
        execution.run(
            build, list(numbers), lambda key, got: receive(numbers[key], got), monitor
        )
    finally:
        # A thread that was told to stop holds its job's lock for a moment longer.
        _RUNNING.wait()


def _alone(
    function: Callable[[Any, Any, Monitor], Any],
    own: Any,
    monitor: Monitor,
    common: Any,
) -> Any:
    with _RUNNING, execution.alone():
        monitor.checkpoint()
        try:
            return function(common, own, monitor)
        except CancelledError:
            raise
        except Exception as error:  # One piece's failure must not stop the others.
            return _portable(error)


def _portable(error: Exception) -> Exception:
    """Return a copy that can be pickled, without the traceback and the arrays that it holds."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:  # Pickling raises whatever the class's constructor does.
        return RuntimeError(str(error))
    return copy if str(copy) == str(error) else RuntimeError(str(error))


class _Running:
    """Counts the pieces that run in this process."""

    def __init__(self) -> None:
        self._changed, self._pieces = threading.Condition(), 0

    def __enter__(self) -> None:
        with self._changed:
            self._pieces += 1

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._pieces -= 1
            self._changed.notify_all()

    def wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._pieces)


_RUNNING = _Running()
