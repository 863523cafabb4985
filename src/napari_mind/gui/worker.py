"""Runs one computation off the GUI thread, and reports back through signals."""

import gc
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_mind.core.compiled import compiling
from napari_mind.core.monitor import Monitor

_POLL_MILLISECONDS = 20
# If a poll is later than the first figure, the window is busy, and the workers pause for it.
# If it is later than the second, the event loop is blocked, and a pause would not help.
_LATE_SECONDS, _PATIENCE_SECONDS = 0.04, 0.6
# Each redraw releases the GIL hundreds of times. By default, Python takes 5 ms to hand it
# back, so a busy worker would freeze the window.
_SWITCH_SECONDS = 2e-4
_NICENESS = 5
_NEVER = 2**30


class Worker(QObject):
    """At most one computation at a time.

    The worker is a plain thread that touches no Qt object: the GUI thread polls it.
    A viewer that closes under a run therefore leaves nothing dangling.
    """

    #: The stage's name, the units of work that are done, and their total.
    progressed = Signal(str, int, int)
    succeeded = Signal(object)
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._run: _Run | None = None
        self._latest: _Run | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)

    @property
    def running(self) -> bool:
        return self._run is not None

    def start(self, work: Callable[[Monitor], Any]) -> None:
        """Start `work`, in place of any computation still under way."""
        self.cancel()
        self._run = self._latest = _Run(work, self._latest)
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
        run.polled = time.monotonic()
        if run.is_alive():
            stage, done, total = run.progress
            self.progressed.emit("compiling" if compiling() else stage, done, total)
            return
        self._release()
        self._latest = None
        if run.error is not None:
            self.failed.emit(run.error)
        else:
            self.succeeded.emit(run.result)


class _Run(threading.Thread):
    def __init__(self, work: Callable[[Monitor], Any], before: "_Run | None") -> None:
        super().__init__(target=self._guarded, args=(work, before), name="napari-mind")
        self.stop = threading.Event()
        self.polled = time.monotonic()
        self.progress: tuple[str, int, int] = ("starting", 0, 0)
        self.result: Any = None
        self.error: Exception | None = None

    def _guarded(self, work: Callable[[Monitor], Any], before: "_Run | None") -> None:
        if before is not None:
            before.join()  # It is cancelled, but may still hold a file.
        if sys.platform == "linux":
            # Here niceness belongs to a thread, and Dask's threads inherit this one's.
            os.nice(_NICENESS)
        with _MANNERS:
            try:
                self.result = work(Monitor(self._report, self._stopped))
            except Exception as error:  # Shown by the widget, whatever it is.
                self.error = error

    def _report(self, stage: str, done: int, total: int) -> None:
        self.progress = (stage, done, total)

    def _stopped(self) -> bool:
        """Tell a worker whether to stop. If the window is busy, pause the worker first."""
        while _LATE_SECONDS < time.monotonic() - self.polled < _PATIENCE_SECONDS:
            if self.stop.wait(0.01):
                break
        return self.stop.is_set() or not threading.main_thread().is_alive()


class _Manners:
    """Interpreter settings that keep the window responsive while any run lasts."""

    def __init__(self) -> None:
        self._lock, self._runs, self._usual_interval = threading.Lock(), 0, 0.0
        self._usual_thresholds = gc.get_threshold()

    def __enter__(self) -> None:
        with self._lock:
            self._runs += 1
            if self._runs == 1:
                self._usual_interval = sys.getswitchinterval()
                sys.setswitchinterval(_SWITCH_SECONDS)
                # A full collection over napari's objects holds the GIL for 0.2 s. Those
                # that napari asks for must still work, or removing a layer crashes OpenGL.
                self._usual_thresholds = young, middle, _ = gc.get_threshold()
                gc.set_threshold(young, middle, _NEVER)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                sys.setswitchinterval(self._usual_interval)
                gc.set_threshold(*self._usual_thresholds)


_MANNERS = _Manners()
