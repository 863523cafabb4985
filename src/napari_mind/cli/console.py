"""The command's progress bar, its messages, and its words for settings and remedies."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_mind.core.execution import WAITING
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import PYTHON, Message, Remedy, Wording, worded
from napari_mind.core.settings import flag
from napari_mind.running.task import Result

COMMAND = Wording(
    {
        **PYTHON.remedies,
        Remedy.OVERWRITE: "Choose another name, or pass --overwrite.",
        Remedy.START_AGAIN: "Pass --overwrite to start again.",
        Remedy.JOIN_FILES: "Pass --join to join its frames.",
        Remedy.NAME_AXES: "Name them with letters of TCZYXS, such as --axes TZYX.",
        Remedy.JOIN_TIME: "To denoise along time, pass --joint-axes T.",
        Remedy.PLANE_BY_PLANE: "Or work plane by plane, with --joint-axes YX.",
        Remedy.SMALLER_TILES: "Leave out --tile, or make it smaller.",
        Remedy.GIVE_GAIN: "Pass it as --gain.",
        Remedy.GIVE_APERTURE: "Pass it as --na.",
        Remedy.GIVE_WAVELENGTH: "Pass it as --wavelength.",
        Remedy.GIVE_INDEX: "Pass it as --index.",
        Remedy.GIVE_VOXEL_SIZE: "Pass it as --spacing.",
        Remedy.REMOVE_DEFECTS: "Pass --defects remove to remove such defects.",
        Remedy.USE_STRICT: "Pass --no-refine for that estimator.",
        Remedy.ITERATE_LONGER: "Raise --max-iterations or --tolerance, and run it again.",
    },
    lambda keyword: f"{flag(keyword.name)} {keyword.value}".strip(),
)


@contextmanager
def without_logs() -> Iterator[None]:
    """Silence the libraries' logs. The command reports what matters itself, in one line."""
    usual = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(usual)


class Console:
    """One bar per stage, on standard error."""

    def __init__(self, quiet: bool, cancelled: Callable[[], bool]) -> None:
        self.monitor = Monitor(self.progress, cancelled)
        self.has_written = False
        self._quiet = quiet
        self._bar: tqdm | None = None
        self._stage = ""
        for stream in (sys.stdout, sys.stderr):
            # Windows writes to pipes in a code page that lacks most letters.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")

    def progress(self, stage: str, done: int, total: int) -> None:
        if stage == WAITING:
            self.complain(
                "waiting",
                "the cluster has no workers yet. Start some, or press Ctrl-C.",
            )
            return
        # A bar that redraws itself clutters a log file. So there, only the long stages get one.
        live = sys.stderr.isatty()
        if self._quiet or not (live or (stage in ("denoising", "learning") and done)):
            return
        if self._bar is None or stage != self._stage:
            self.end_bar()
            self._stage = stage
            self._bar = tqdm(
                desc=stage,
                total=total,
                initial=done,
                unit="",
                leave=not live,
                mininterval=0.1 if live else 10,
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def end_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def say(self, text: str) -> None:
        self.end_bar()
        if not self._quiet:
            print(worded(text, COMMAND), flush=True)

    def tell(self, result: Result[Any]) -> None:
        for notice in result.notices:
            self.complain("warning", notice)
        if result.summary:
            self.say(result.summary)

    def wrote(self, *paths: Path) -> None:
        for path in paths:
            self.has_written = True
            self.say(f"Wrote {path}")

    def complain(self, kind: str, cause: Message) -> None:
        """Print a warning or an error on one line."""
        self.end_bar()
        text = " ".join(worded(cause, COMMAND).split())
        print(f"napari-mind: {kind}: {text}", file=sys.stderr, flush=True)
