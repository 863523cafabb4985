"""Progress reports and cancellation, as plain callbacks."""

from collections.abc import Callable
from dataclasses import dataclass


class CancelledError(Exception):
    """The computation stopped, because its `Monitor` reported that it was cancelled."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before it met its tolerance, so the guarantee does not hold.

    Either it reached `max_iterations`, or no image fits the data with the given PSF. The
    warning's text says which, and what to change.
    """


def _ignore(stage: str, done: int, total: int) -> None:
    """Drop a progress report."""


def _never() -> bool:
    return False


@dataclass(frozen=True)
class Monitor:
    """Callbacks that receive a computation's progress, and that can cancel it.

    Pass one as `monitor=`.

    Parameters
    ----------
    progress
        Called as `progress(stage, done, total)`. `stage` is a name such as "denoising".
        `done` and `total` count units of work, such as tiles. `total` is 0 if it is not
        known.
    cancelled
        Called often, without arguments and from any thread. Once it returns true, the
        computation raises `CancelledError`.
    """

    progress: Callable[[str, int, int], None] = _ignore
    cancelled: Callable[[], bool] = _never

    def checkpoint(self) -> None:
        """Stop the computation here, if the caller has cancelled it.

        Raises
        ------
        CancelledError
            If `cancelled` returns true.
        """
        if self.cancelled():
            raise CancelledError("The run was cancelled.")


SILENT = Monitor()
