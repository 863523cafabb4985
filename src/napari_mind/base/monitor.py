"""Progress reports and cancellation, as plain callbacks."""

from collections.abc import Callable
from dataclasses import dataclass


class CancelledError(Exception):
    """The caller asked the computation to stop."""


class ConvergenceWarning(UserWarning):
    """A solver reached its iteration limit before its tolerance."""


def _ignore(stage: str, done: int, total: int) -> None:
    """Drop a progress report."""


def _never() -> bool:
    return False


@dataclass(frozen=True)
class Monitor:
    """How a computation talks to its caller.

    Parameters
    ----------
    progress
        Called with the name of a stage, the steps done and the steps in all (0 when
        that is not known).
    cancelled
        Polled often, from any thread. Once it returns true, the computation raises
        `CancelledError`.
    """

    progress: Callable[[str, int, int], None] = _ignore
    cancelled: Callable[[], bool] = _never

    def checkpoint(self) -> None:
        """Raise `CancelledError` if the caller asked to stop."""
        if self.cancelled():
            raise CancelledError("The run was cancelled.")


SILENT = Monitor()
