"""Says how long a long run will take, and how much disk a large one needs."""

import time
from collections.abc import Callable

from napari_mind.core.execution import worker_count
from napari_mind.core.memory import size
from napari_mind.core.monitor import Monitor

_LONG_SECONDS, _LARGE_BYTES = 60, 10**9
_TIMED_SECONDS = 5


class Forecast:
    """Times the first tiles or images of a run, and reports the expected duration once."""

    def __init__(
        self,
        pixels: float,
        tell: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._left, self._tell, self._clock = pixels, tell, clock
        self._disk, self._finished, self._workers, self._told = 0, 0, 0, False
        self._began, self._start = clock(), (0.0, 0.0)

    def needs(self, disk: int) -> None:
        """Note how many bytes the run writes. If they are many, report that at once."""
        self._disk = disk
        if disk >= _LARGE_BYTES:
            self._tell(f"This needs up to {size(disk)} of disk.")

    def drop(self, pixels: float) -> None:
        """Count pixels that take no time, since they were done before or have failed."""
        self._left -= pixels

    def advance(self, pixels: float) -> None:
        """Count the pixels that a worker has just finished."""
        self._left -= pixels
        self._finished += 1
        self._workers = self._workers or worker_count()
        # Workers finish in waves. The first one includes compiling, and is not timed.
        waves, beyond = divmod(self._finished, self._workers)
        if beyond or self._told:
            return
        if waves == 1:
            self._start = (self._clock(), self._left)
            return
        seconds, done = self._clock() - self._start[0], self._start[1] - self._left
        if (
            seconds >= _TIMED_SECONDS
            and seconds * self._left > _LONG_SECONDS * done > 0
        ):
            self._told = True
            disk = f", and needs up to {size(self._disk)} of disk" if self._disk else ""
            whole = self._clock() - self._began + seconds * self._left / done
            self._tell(f"This will take about {duration(whole)} in all{disk}.")

    def watching(self, monitor: Monitor, pixels: float) -> Monitor:
        """Return a monitor that also counts the tiles of an image with this many pixels."""
        last: int | None = None

        def progress(stage: str, done: int, total: int) -> None:
            nonlocal last
            monitor.progress(stage, done, total)
            if stage != "denoising":
                return
            if last is None:
                self.drop(pixels * done / total)
            elif done > last:
                self.advance(pixels * (done - last) / total)
            last = done

        return Monitor(progress, monitor.cancelled)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
