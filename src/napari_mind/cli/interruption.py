"""Turns Ctrl-C, at any moment, into one true line and the exit status 130."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, Self

_STATUS = 130


class Interruption:
    """A context that swallows Ctrl-C, and whatever error a library has made of it.

    Attributes
    ----------
    pressed
        Whether Ctrl-C was pressed. A library may drop the exception, so runs also poll this.
    outcome
        Says what has been saved.
    """

    def __init__(self, lasting: bool) -> None:
        """With `lasting`, a second Ctrl-C is also caught while Python waits for its threads."""
        self.pressed, self._lasting = False, lasting
        self.outcome: Callable[[], str] = lambda: "nothing was saved."
        self._usual = signal.getsignal(signal.SIGINT), sys.unraisablehook
        self._handles = (
            threading.current_thread() is threading.main_thread()
            and self._usual[0] is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self._handles:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def _handle(self, *_: Any) -> None:
        if self.pressed:
            # A job survives being killed, so there is no need to wait any longer.
            os._exit(_STATUS)
        self.pressed, sys.unraisablehook = True, lambda _: None
        raise KeyboardInterrupt

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> bool:
        if self._handles and not (self._lasting and self.pressed):
            signal.signal(signal.SIGINT, self._usual[0])
            sys.unraisablehook = self._usual[1]
        return kind is not None and (
            self.pressed or issubclass(kind, KeyboardInterrupt)
        )

    def report(self) -> int:
        print(
            f"napari-mind: interrupted: {self.outcome()}", file=sys.stderr, flush=True
        )
        return _STATUS
