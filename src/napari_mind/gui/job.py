"""Runs one computation off the GUI thread, and reports back through signals."""

import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_mind.monitor import CancelledError, Monitor

_POLL_MILLISECONDS = 50


class Job(QObject):
    """At most one computation at a time.

    The worker is a plain thread that touches no Qt object: the GUI thread polls it.
    A viewer that closes under a run therefore leaves nothing dangling.
    """

    #: The stage, the steps done and the steps in all.
    progressed = Signal(str, int, int)
    succeeded = Signal(object)
    failed = Signal(object)
    cancelled = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._run: _Run | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)

    @property
    def running(self) -> bool:
        return self._run is not None

    def start(self, work: Callable[[Monitor], Any]) -> None:
        """Start `work`. A computation still under way is stopped and forgotten."""
        self.cancel()
        self._run = _Run(work)
        self.destroyed.connect(self._run.stop.set)
        self._run.start()
        self._timer.start(_POLL_MILLISECONDS)

    def cancel(self) -> None:
        if self._run is not None:
            self._run.stop.set()

    def _poll(self) -> None:
        if (run := self._run) is None:
            return
        if run.is_alive():
            self.progressed.emit(*run.progress)
            return
        self._timer.stop()
        self._run = None
        if run.stop.is_set() or isinstance(run.error, CancelledError):
            self.cancelled.emit()
        elif run.error is not None:
            self.failed.emit(run.error)
        else:
            self.succeeded.emit(run.result)


class _Run(threading.Thread):
    def __init__(self, work: Callable[[Monitor], Any]) -> None:
        super().__init__(name="napari-mind", daemon=True)
        self._work: Callable[[Monitor], Any] | None = work
        self.stop = threading.Event()
        self.progress: tuple[str, int, int] = ("starting", 0, 0)
        self.result: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        def report(stage: str, done: int, total: int) -> None:
            self.progress = (stage, done, total)

        def stopped() -> bool:
            # At exit Python joins Dask's threads, which would finish their tiles first.
            return self.stop.is_set() or not threading.main_thread().is_alive()

        work, self._work = self._work, None
        assert work is not None
        try:
            self.result = work(Monitor(report, stopped))
        except Exception as error:
            self.error = error
