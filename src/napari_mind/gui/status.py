"""The progress bar, the Cancel button and the message of a widget."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import napari
from magicgui import widgets
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QScrollArea, QWidget

from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import (
    Message,
    Notice,
    Remedy,
    cause_of,
    remedies_in,
    worded,
)
from napari_mind.gui.parts import (
    WIDTH,
    button,
    group,
    paragraph,
    scrolling_column,
    write,
)
from napari_mind.gui.wording import WIDGETS
from napari_mind.gui.worker import Worker
from napari_mind.jobs.forecast import duration

_STAGES = {
    "compiling": "Compiling for this computer. This happens once, and takes about half "
    "a minute",
    "calibrating": "Simulating pure noise, to learn what noise can look like in an image of "
    "this size",
}
_BRIEF_SECONDS = 0.5
#: The errors that a user can cause and correct. They are shown as the widget's message.
EXPECTED = (OSError, ValueError, TypeError, MemoryError)

_MOST_ANSWERS = 2


class _Callbacks(NamedTuple):
    done: Callable[[Any], None] = lambda _: None
    advanced: Callable[[], None] = lambda: None
    abandoned: Callable[[], str | None] = lambda: None


class Status:
    """Runs one piece of work at a time, and says how it goes.

    `panel` has the progress and any question, and must stay in view. `message` may scroll.
    """

    #: Work has started or ended.
    busy_changed = Signal()
    #: Work that must not be interrupted is about to start.
    claimed = Signal()
    #: There is a new message. The flag tells whether to scroll to it.
    said = Signal(str, bool)

    def __init__(self, viewer: napari.Viewer) -> None:
        self.bar = widgets.ProgressBar(tooltip="How far the current stage has come.")
        self.cancel_button = widgets.PushButton(
            text="Cancel", tooltip="Stop the computation."
        )
        self.cancel_button.max_width = 80
        self.message, self.question = paragraph(WIDTH - 45), Question()
        self._row = group([self.bar, self.cancel_button], layout="horizontal")
        self.panel = group([self._row, self.question.panel])
        self._row.hide()
        self._needed: Sequence[Any] = ()
        #: What the message advises.
        self.remedies: set[Remedy] = set()
        self._yields = False
        self._forecasts: list[str] = []
        self._callbacks = _Callbacks()
        self._job = Worker(self.panel.native)
        self._job.progressed.connect(self._progressed)
        self._job.succeeded.connect(self._succeeded)
        self._job.failed.connect(self._failed)
        self.cancel_button.clicked.connect(self.cancel)
        viewer.layers.events.removed.connect(self._layer_removed)

    def above(self, parts: Sequence[QWidget]) -> QScrollArea:
        """Return a scrolling column that has the message on top of these parts."""
        area = scrolling_column([self.message.native, *parts])
        bar, message = area.verticalScrollBar(), self.message.native
        self.said.connect(lambda _, urgent: urgent and bar.setValue(message.y()))
        return area

    @property
    def busy(self) -> bool:
        return self._job.running

    @property
    def occupied(self) -> bool:
        """Whether work is under way that other work must wait for."""
        return self.busy and not self._yields

    def guarded(self, action: Callable[[], Any]) -> Callable[[], None]:
        """Wrap an action, so that an expected error is shown as the message."""

        def attempt() -> None:
            self.question.dismiss()
            try:
                action()
            except EXPECTED as error:
                self.say(error, "error", urgent=True)

        return attempt

    def start(
        self,
        work: Callable[[Monitor], Any],
        needed: Sequence[Any],
        done: Callable[[Any], None],
        advanced: Callable[[], None] = lambda: None,
        abandoned: Callable[[], str | None] = lambda: None,
        yields: bool = False,
    ) -> None:
        """Run `work` in the background. Removing a layer in `needed` cancels it.

        `done` gets the result. `advanced` is called whenever there is progress, and
        `abandoned` after a failure or a cancellation. That may return a sentence on what was
        kept. All three run on the GUI thread. Work that `yields`, such as a preview, is
        cancelled by any other, and shows no progress while it is brief.
        """
        if not yields:
            self.claimed.emit()
            self.question.dismiss()
        self._yields, self._started = yields, time.monotonic()
        self._needed, self._callbacks = needed, _Callbacks(done, advanced, abandoned)
        self._last, self._began, self._left = ("", 0), (0.0, 0), ""
        self._job.start(work)
        self._progressed("starting", 0, 0)
        self.busy_changed.emit()

    def forecaster(self) -> Callable[[str], None]:
        """Return a function that shows a sentence under the next work's progress.

        Any thread may call that function.
        """
        self._forecasts = []
        return self._forecasts.append

    def cancel(self) -> None:
        if self.busy:
            self._stop("Cancelled.")()

    def _stop(self, reason: str) -> Callable[[], None]:
        """Stop the work, and return what tidies up after it."""
        self._job.cancel()
        self.say(f"{reason} Nothing was changed.")
        abandoned = self._end().abandoned

        def tidy() -> None:
            if kept := abandoned():
                self.say_all([reason, kept])

        return tidy

    def say(self, message: Message, kind: str = "", urgent: bool = False) -> None:
        """Show a message. A "warning" or an "error" gets a coloured stripe."""
        self.say_all([message], kind, urgent)

    def say_all(
        self, paragraphs: Sequence[Message], kind: str = "", urgent: bool = False
    ) -> None:
        """Show the paragraphs that are not empty."""
        self.remedies = {remedy for one in paragraphs for remedy in remedies_in(one)}
        text = "\n\n".join(worded(one, WIDGETS) for one in paragraphs if one)
        write(self.message, text, kind)
        self.said.emit(text, urgent)

    def _layer_removed(self, event: Any) -> None:
        if event.value in self._needed:
            # Tidying up waits, since napari may be in the midst of removing more layers.
            reason = f"Cancelled, since {event.value.name} was removed."
            QTimer.singleShot(0, self._stop(reason))

    def _progressed(self, stage: str, done: int, total: int) -> None:
        now, text = time.monotonic(), _STAGES.get(stage, stage[:1].upper() + stage[1:])
        if self._yields and now - self._started < _BRIEF_SECONDS:
            return
        self._row.show()
        moved = (stage, done) != self._last
        if stage != self._last[0]:
            self._began, self._left = (now, done), ""
        elif done > self._last[1]:
            pace = (now - self._began[0]) / max(done - self._began[1], 1)
            self._left = f", about {duration(pace * (total - done))} left"
        if stage not in _STAGES and total > 1:
            text += f": {done} of {total}{self._left}"
        self.bar.max, self.bar.value = (total, done) if total > 1 else (0, 0)
        self.bar.native.setFormat(f"%v of %m{self._left}")
        self.say_all([f"{text}\N{HORIZONTAL ELLIPSIS}", *self._forecasts[-1:]])
        self._last = (stage, done)
        if moved:
            self._callbacks.advanced()

    def _end(self) -> _Callbacks:
        callbacks, self._callbacks = self._callbacks, _Callbacks()
        self._needed, self._forecasts = (), []
        self._row.hide()
        self.panel.native.updateGeometry()
        self.busy_changed.emit()
        return callbacks

    def _succeeded(self, result: Any) -> None:
        self._end().done(result)
        self.said.emit(self.message.value, not self._yields)

    def _failed(self, error: Exception) -> None:
        kept = self._end().abandoned() or ""
        self.say_all([Notice("Failed:", cause_of(error)), kept], "error", urgent=True)


class Question:
    """Shows one question at a time, until it is answered or no longer applies."""

    def __init__(self) -> None:
        self.text = paragraph(WIDTH - 30)
        self._actions: list[Callable[[], Any]] = []
        self._buttons = [
            button("", "Answer the question above.", partial(self._answer, number))
            for number in range(_MOST_ANSWERS)
        ]
        self.panel = group([self.text, group(self._buttons, layout="horizontal")])
        self.dismiss()

    def ask(self, text: str, answers: Mapping[str, Callable[[], Any]]) -> None:
        """Show a button for each answer. Beside a single answer, a second button declines."""
        offered = {**answers, "Not now": self.dismiss}
        self._actions = list(offered.values())
        for choice, label in zip(self._buttons, offered, strict=False):
            choice.text = label
        write(self.text, text, "warning")
        self.panel.show()

    def dismiss(self) -> None:
        self._actions = []
        for choice in self._buttons:
            choice.text = ""
        write(self.text, "")
        self.panel.hide()

    def _answer(self, number: int) -> None:
        action = self._actions[number]
        self.dismiss()
        action()
