"""Denoises a folder as the command does, and shows a row for each file."""

import html
import itertools
import queue
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from napari_mind.core.execution import scheduled
from napari_mind.core.locations import Location
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import (
    Notice,
    Remedy,
    cause_of,
    counted,
    remedies_in,
    worded,
)
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.gui.axes import ROLES
from napari_mind.gui.form import Form, Recipe
from napari_mind.gui.parts import button, choice, explain, group
from napari_mind.gui.status import Status
from napari_mind.gui.wording import WIDGETS
from napari_mind.io.lazy import UnreadableError
from napari_mind.io.reading import is_folder, remarks
from napari_mind.jobs.batch import Batch, Listener
from napari_mind.jobs.items import Item, Outcome, Treatment
from napari_mind.jobs.naming import SUFFIXES, nested_images, outputs_for

_CONTINUE, _SUBFOLDERS, _IN_THE_WAY = "Continue", "Include subfolders", "not replaced"
_POLL_MILLISECONDS = 100
_FOLDERS = FileDialogMode.EXISTING_DIRECTORY
_ALL_SERIES = "All series of each file"
#: A row's file, and the name of its series if all series are denoised.
_Key = tuple[Location, str]


class _State(NamedTuple):
    """What a row says."""

    #: An `OutcomeKind`, `_IN_THE_WAY`, or the stage that the image has reached.
    kind: str
    details: str = ""
    ended: bool = False

    @property
    def message(self) -> Notice:
        return (
            Notice(f"{self.kind}:", self.details) if self.details else Notice(self.kind)
        )


_WAITING = _State("waiting")
#: Messages from the run: a row's new state, or the series that a file's row is split into.
_News = queue.SimpleQueue[tuple[_Key, _State | list[str]]]


class Folder:
    def __init__(
        self, form: Form, status: Status, keep_type: Callable[[], bool]
    ) -> None:
        self._form, self._status, self._keep_type = form, status, keep_type
        self.source = widgets.FileEdit(mode=_FOLDERS, label="From")
        self.output = widgets.FileEdit(mode=_FOLDERS, label="To")
        explain(self.source, "The folder of images. They are never changed.")
        explain(self.output, "The folder for the results, which are OME-TIFF files.")
        self.output.line_edit.native.setPlaceholderText('"denoised" inside it')
        self.unlabelled = choice(
            "Stacks",
            "What the planes of a stack are, if its file does not say so.",
            [("unlabelled ones are guessed", ""), *ROLES],
        )
        self.subfolders = widgets.CheckBox(
            text=_SUBFOLDERS,
            tooltip="Also take the images in folders inside this one. Their results go into "
            "folders of the same names.",
        )
        self.all_series = widgets.CheckBox(
            text=_ALL_SERIES,
            tooltip="Denoise every scene or position of a file, each into its own result. "
            "Otherwise only the first one is denoised.",
        )
        self.button = button(
            "",
            "Denoise each image with the settings above. Files that are done are skipped, so "
            "this also continues an earlier run.",
            status.guarded(self._start),
        )
        self.table = QTreeWidget()
        self.table.setHeaderLabels(["File", "Outcome"])
        self.table.setRootIsDecorated(False)
        self.table.setFixedHeight(150)
        # Long names mostly differ at their end.
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.itemClicked.connect(self._explain)
        self.table.hide()
        self.remembered = {
            "from": self.source.line_edit,
            "to": self.output.line_edit,
            "stacks": self.unlabelled,
            "subfolders": self.subfolders,
            "all series": self.all_series,
        }
        self._panel = group(
            [
                group([self.source, self.output, self.unlabelled], labels=True),
                self.subfolders,
                self.all_series,
                self.button,
            ]
        )
        self.parts = [self._panel.native, self.table]
        self._rows: dict[_Key, QTreeWidgetItem] = {}
        self._states: dict[_Key, _State] = {}
        self._news: _News = queue.SimpleQueue()
        self._timer = QTimer(self.table)
        self._timer.timeout.connect(self._show_news)
        for folder in (self.source, self.output):
            folder.choose_btn.text = "Choose\N{HORIZONTAL ELLIPSIS}"
        for control in (
            self.source,
            self.output,
            self.unlabelled,
            self.subfolders,
            self.all_series,
            form,
        ):
            control.changed.connect(self._offer_start)
        self._offer_start()

    def _offer_start(self) -> None:
        self.button.text = f"{self._form.verb} folder"
        self._status.question.dismiss()

    def _start(self) -> None:
        source, output = (
            Path(f.line_edit.value.strip()).expanduser()
            for f in (self.source, self.output)
        )
        if not self.source.line_edit.value.strip() or not is_folder(source):
            raise ValueError("Choose the folder of images under From.")
        output = output if self.output.line_edit.value.strip() else source / "denoised"
        included = self.subfolders.value
        left_out = 0 if included else len(nested_images(source, output))
        mention = (
            f"Subfolders hold {counted(left_out, 'image')}, left out. Tick "
            f'"{_SUBFOLDERS}" to include them.'
            if left_out
            else ""
        )
        try:
            jobs = outputs_for([source], output, SUFFIXES["tiff"], subfolders=included)
        except ValueError as error:
            raise ValueError(f"{error} {mention}".strip()) from None
        self.table.clear()
        self._rows, self._states = {}, {}
        for place, path in enumerate(jobs):
            self._add_row((path, ""), str(Path(str(path)).relative_to(source)), place)
        self.table.show()
        self._run(jobs, [f"The results are in {output}.", mention])

    def _run(
        self, jobs: dict[Location, Path], notes: list[str], replacing: bool = False
    ) -> None:
        """Denoise these files. The `notes` go into the message at the end."""
        recipe = self._form.recipe()
        role = self.unlabelled.value
        scheduler = self._form.cluster()
        batch = Batch(
            partial(_settings, recipe, role),
            Treatment({}, keep_dtype=self._keep_type(), overwrite=replacing),
            "all" if self.all_series.value else 0,
        )
        # A queue of its own, since a cancelled run may still report.
        news = self._news = queue.SimpleQueue()

        relay = _Relay(news, role, self._status.forecaster())

        def work(monitor: Monitor) -> None:
            with scheduled(scheduler, None):
                batch.run(jobs, relay, monitor)

        done = partial(self._finish, jobs, notes)
        self._status.start(work, [], lambda _: done(), abandoned=self._pause)
        self._timer.start(_POLL_MILLISECONDS)

    def _add_row(self, key: _Key, name: str, place: int) -> None:
        self._rows[key] = row = QTreeWidgetItem([name, _WAITING.kind])
        row.setToolTip(0, f"<p>{html.escape(name)}</p>")
        self.table.insertTopLevelItem(place, row)

    def _split_row(self, source: Location, parts: Sequence[str]) -> None:
        """Replace a file's row by one for each of its images."""
        if row := self._rows.pop((source, ""), None):
            name, place = row.text(0), self.table.indexOfTopLevelItem(row)
            self.table.takeTopLevelItem(place)
            for number, part in enumerate(parts):
                self._add_row((source, part), f"{name}, {part}", place + number)

    def _show_news(self) -> None:
        latest: dict[_Key, _State] = {}
        for _ in range(self._news.qsize()):
            key, news = self._news.get()
            if isinstance(news, _State):
                latest[key] = news
            else:
                self._split_row(key[0], news)
        for key, state in latest.items():
            self._show(key, state)
            self.table.scrollToItem(self._rows[key])

    def _show(self, key: _Key, state: _State) -> None:
        self._states[key], row = state, self._rows[key]
        row.setText(1, f"{state.kind}, with a note" if state.details else state.kind)
        row.setToolTip(1, f"<p>{html.escape(worded(state.message, WIDGETS))}</p>")

    def _pause(self) -> str:
        self._timer.stop()
        self._show_news()
        for key, state in self._states.items():
            if not state.ended:
                self._show(key, _WAITING)
        self.button.text = _CONTINUE
        return (
            "The finished files are kept. Press Continue to do the rest. This also "
            "works after a restart of napari, with the same folders and settings."
        )

    def _explain(self, row: QTreeWidgetItem) -> None:
        (path,) = [path for path, other in self._rows.items() if other is row]
        if not self._status.busy:
            state = self._states.get(path, _WAITING)
            self._status.say(
                Notice(row.text(0), state.message), urgent=bool(state.details)
            )

    def _finish(self, jobs: dict[Location, Path], notes: list[str]) -> None:
        self._timer.stop()
        self._show_news()
        self._offer_start()
        place = self.table.indexOfTopLevelItem
        keys = sorted(self._states, key=lambda key: place(self._rows[key]))
        states = {key: self._states[key] for key in keys}
        kinds = Counter(state.kind for state in states.values())
        noun = "images" if any(part for _, part in states) else "files"
        counts = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        odd = [
            Notice(self._rows[key].text(0), state.message)
            for key, state in states.items()
            if state.details or state.kind == "not converged"
        ]
        lines = [Notice(f"{kinds.total()} {noun}: {counts}.", *notes), *odd[:3]]
        if len(odd) > 3:
            lines.append(Notice(f"For {len(odd) - 3} more notes, click their rows."))
        self._status.say_all(lines, "warning" if odd else "")
        if blocked := {
            source: jobs[source]
            for (source, _), state in states.items()
            if state.kind == _IN_THE_WAY
        }:
            replace_them = partial(self._run, blocked, notes, replacing=True)
            self._status.question.ask(
                f"For {len(blocked)} of the files there is already a result, from other "
                "settings or other data. Replace those, or choose another folder under To.",
                {"Replace the results": self._status.guarded(replace_them)},
            )


class _Relay(Listener):
    """Passes what happens in the background on to the rows."""

    def __init__(self, news: _News, role: str, foretell: Callable[[str], None]) -> None:
        self._news, self._role, self._foretell = news, role, foretell
        self._notes: list[str] = []

    def listed(self, items: Sequence[Item]) -> None:
        for source, own in itertools.groupby(items, lambda item: item.source):
            if parts := [item.part for item in own if item.part]:
                self._news.put(((source, ""), parts))

    def began(self, item: Item, stack: Stack, here: bool) -> None:
        self._notes = _notes(item, stack, self._role)

    def progress(self, item: Item, stage: str, done: int, total: int) -> None:
        text = f"{stage} {done / total:.0%}" if total > 1 else stage
        self._news.put(((item.source, item.part), _State(text)))

    def ended(self, item: Item, outcome: Outcome) -> None:
        self._news.put(((item.source, item.part), _final_state(outcome, self._notes)))
        self._notes = []

    def foretold(self, text: str) -> None:
        self._foretell(text)


def _axes(stack: Stack, role: str) -> str:
    """Return a stack's letters, with this role for its one unlabelled axis."""
    leading = [a for a in stack.axes if a in "TCZ"]
    return (
        stack.axes.replace(leading[0], role)
        if role and stack.axes_guessed and len(leading) == 1
        else ""
    )


def _settings(recipe: Recipe, role: str, stack: Stack) -> Settings:
    axes = _axes(stack, role)
    settings = recipe(axes or stack.axes, stack.data.shape, stack.sizes)
    # Axes that the file names are not put in the settings. The command does the same, so the
    # widget and the command can continue each other's jobs.
    return replace(settings, axes=axes or None)


def _notes(item: Item, stack: Stack, role: str) -> list[str]:
    notes: list[str] = [*remarks(stack)]
    if stack.axes_guessed and not _axes(stack, role):
        notes.append(f"Its axes are unlabelled, and were taken as {stack.axes}.")
    if stack.series_count > 1 and not item.part:
        notes.append(
            f"Only the first of its {stack.series_count} images was denoised. Tick "
            f'"{_ALL_SERIES}" for the others.'
        )
    return notes


def _final_state(outcome: Outcome, notes: list[str]) -> _State:
    error, details = outcome.error, Notice(*notes, *outcome.warnings)
    if error and remedies_in(error) & {Remedy.OVERWRITE, Remedy.START_AGAIN}:
        return _State(_IN_THE_WAY, ended=True)
    if error:
        # The row already names the file.
        details = (
            error.cause
            if isinstance(error, UnreadableError)
            else Notice(cause_of(error))
        )
    return _State(outcome.kind, details, ended=True)
