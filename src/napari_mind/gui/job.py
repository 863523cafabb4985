"""Runs one computation off the GUI thread, and reports back through signals."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_mind.compiled import compiling
from napari_mind.monitor import Monitor

_POLL_MILLISECONDS = 50
# Drawing releases the GIL hundreds of times a frame. At Python's default of 5 ms to
# get it back, a busy worker would freeze the window.
_SWITCH_SECONDS = 2e-4


class Job(QObject):
    """At most one computation at a time.

    The worker is a plain thread that touches no Qt object: the GUI thread polls it.
    A viewer that closes under a run therefore leaves nothing dangling.
    """

    #: The stage, the steps done and the steps in all.
    progressed = Signal(str, int, int)
    succeeded = Signal(object)
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._run: _Run | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)

    @property
    def running(self) -> bool:
        return self._run is not None

    def start(self, work: Callable[[Monitor], Any]) -> None:
        """Start `work`, in place of any computation still under way."""
        self.cancel()
        self._run = _Run(work)
        self.destroyed.connect(self._run.stop.set)
        self._run.start()
        self._timer.start(_POLL_MILLISECONDS)

    def cancel(self) -> None:
        """Tell the computation to stop, and forget it."""
        if run := self._release():
            run.stop.set()

    def _release(self) -> "_Run | None":
        run, self._run = self._run, None
        self._timer.stop()
        return run

    def _poll(self) -> None:
        if (run := self._run) is None:
            return
        if run.is_alive():
            stage, done, total = run.progress
            self.progressed.emit("compiling" if compiling() else stage, done, total)
            return
        self._release()
        if run.error is not None:
            self.failed.emit(run.error)
        else:
            self.succeeded.emit(run.result)


class _Run(threading.Thread):
    _lock, _active, _usual_interval = threading.Lock(), 0, sys.getswitchinterval()

    def __init__(self, work: Callable[[Monitor], Any]) -> None:
        super().__init__(target=self._guarded, args=(work,), name="napari-mind")
        self.stop = threading.Event()
        self.progress: tuple[str, int, int] = ("starting", 0, 0)
        self.result: Any = None
        self.error: Exception | None = None

    def _guarded(self, work: Callable[[Monitor], Any]) -> None:
        def report(stage: str, done: int, total: int) -> None:
            self.progress = (stage, done, total)

        def stopped() -> bool:
            return self.stop.is_set() or not threading.main_thread().is_alive()

        self._count(+1)
        try:
            self.result = work(Monitor(report, stopped))
        except Exception as error:  # Shown by the widget, whatever it is.
            self.error = error
        finally:
            self._count(-1)

    @classmethod
    def _count(cls, change: int) -> None:
        with cls._lock:
            cls._active += change
            sys.setswitchinterval(
                _SWITCH_SECONDS if cls._active else cls._usual_interval
            )
