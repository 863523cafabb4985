"""The command's batch on a folder, with a row for each file."""

import html
import queue
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import get_args

from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from napari_mind.base.monitor import Monitor
from napari_mind.gui.account import in_the_widgets_words
from napari_mind.gui.axes import ROLES
from napari_mind.gui.form import Form, Recipe
from napari_mind.gui.parts import button, choice, explain, group
from napari_mind.gui.status import Status
from napari_mind.io.jobs.batch import (
    SUFFIXES,
    Batch,
    Outcome,
    OutcomeKind,
    nested_images,
    outputs_for,
)
from napari_mind.io.reading import is_folder, remarks
from napari_mind.io.stack import Stack
from napari_mind.scheduling.execution import scheduled
from napari_mind.settings.fields import Settings

_CONTINUE, _SUBFOLDERS, _IN_THE_WAY = "Continue", "Include subfolders", "not replaced"
_POLL_MILLISECONDS = 100
_FOLDERS = FileDialogMode.EXISTING_DIRECTORY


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
            "What the planes of a stack are, where its file does not say.",
            [("unlabelled ones are guessed", ""), *ROLES],
        )
        self.subfolders = widgets.CheckBox(
            text=_SUBFOLDERS,
            tooltip="Also take the images in folders inside this one. Their results go into "
            "folders of the same names.",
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
        }
        self._panel = group(
            [
                group([self.source, self.output, self.unlabelled], labels=True),
                self.subfolders,
                self.button,
            ]
        )
        self.parts = [self._panel.native, self.table]
        self._rows: dict[Path, QTreeWidgetItem] = {}
        self._said: dict[Path, str] = {}
        self._news: queue.SimpleQueue[tuple[Path, str]] = queue.SimpleQueue()
        self._timer = QTimer(self.table)
        self._timer.timeout.connect(self._show_news)
        for folder in (self.source, self.output):
            folder.choose_btn.text = "Choose\N{HORIZONTAL ELLIPSIS}"
        for control in (
            self.source,
            self.output,
            self.unlabelled,
            self.subfolders,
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
            f"Subfolders hold {left_out} image{'s' * (left_out > 1)}, left out. Tick "
            f'"{_SUBFOLDERS}" to include them.'
        ) * bool(left_out)
        try:
            jobs = outputs_for([source], output, SUFFIXES["tiff"], subfolders=included)
        except ValueError as error:
            raise ValueError(f"{error} {mention}".strip()) from None
        self.table.clear()
        self._rows, self._said = {}, {}
        for path in jobs:
            name = str(path.relative_to(source))
            self._rows[path] = row = QTreeWidgetItem(self.table, [name, "waiting"])
            row.setToolTip(0, f"<p>{html.escape(name)}</p>")
        self.table.show()
        self._run(jobs, [f"The results are in {output}.", mention])

    def _run(
        self, jobs: dict[Path, Path], notes: list[str], replacing: bool = False
    ) -> None:
        """Denoise these files. The `notes` go into the message at the end."""
        recipe, role, scheduler = (
            self._form.recipe(),
            self.unlabelled.value,
            self._form.cluster(),
        )
        batch = Batch(
            partial(_settings, recipe, role),
            keep_dtype=self._keep_type(),
            overwrite=replacing,
        )
        # A queue of its own, since a cancelled run may still report.
        news = self._news = queue.SimpleQueue()

        def work(monitor: Monitor) -> None:
            waiting, remarked = list(jobs), list[str]()

            def progress(stage: str, done: int, total: int) -> None:
                share = f" {done / max(total, 1):.0%}" * (total > 1)
                news.put((waiting[0], stage + share))

            def announce(stack: Stack) -> None:
                remarked.extend(_notes(stack, role))

            monitor.progress("files", 0, len(jobs))
            with scheduled(scheduler, None):
                told = replace(batch, announce=announce)
                for outcome in told.run(jobs, Monitor(progress, monitor.cancelled)):
                    news.put((waiting.pop(0), _said(outcome, remarked)))
                    remarked.clear()
                    monitor.progress("files", len(jobs) - len(waiting), len(jobs))

        done = partial(self._finish, jobs, notes)
        self._status.start(work, [], lambda _: done(), abandoned=self._pause)
        self._timer.start(_POLL_MILLISECONDS)

    def _show_news(self) -> None:
        latest = dict(self._news.get() for _ in range(self._news.qsize()))
        for path, text in latest.items():
            self._said[path] = text
            kind, _, details = text.partition(": ")
            self._rows[path].setText(1, kind + ", with a note" * bool(details))
            self._rows[path].setToolTip(1, f"<p>{html.escape(text)}</p>")
            self.table.scrollToItem(self._rows[path])

    def _pause(self) -> None:
        self._timer.stop()
        self._show_news()
        for row in self._rows.values():
            if not row.text(1).startswith((*get_args(OutcomeKind), _IN_THE_WAY)):
                row.setText(1, "waiting")
        self.button.text = _CONTINUE
        self._status.say(
            "Stopped. The finished files are kept. Continue does the rest, also after napari "
            "is started again with the same folders and settings."
        )

    def _explain(self, row: QTreeWidgetItem) -> None:
        (path,) = [path for path, other in self._rows.items() if other is row]
        if not self._status.busy:
            text = f"{row.text(0)} {self._said.get(path, 'waiting')}"
            self._status.say(text, urgent=": " in text)

    def _finish(self, jobs: dict[Path, Path], notes: list[str]) -> None:
        self._timer.stop()
        self._show_news()
        self._offer_start()
        kinds = Counter(text.partition(": ")[0] for text in self._said.values())
        counts = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        odd = [
            f"{self._rows[path].text(0)} {text}"
            for path, text in self._said.items()
            if text not in ("denoised", "already done", "part of a set", _IN_THE_WAY)
        ]
        lines = [
            f"{kinds.total()} files: {counts}. {' '.join(notes)}".strip(),
            *odd[:3],
        ]
        lines += [f"For {len(odd) - 3} more notes, click their rows."] * (len(odd) > 3)
        self._status.say("\n\n".join(lines), "warning" if odd else "")
        if blocked := {
            s: out for s, out in jobs.items() if self._said[s] == _IN_THE_WAY
        }:
            replace_them = partial(self._run, blocked, notes, replacing=True)
            self._status.question.ask(
                f"For {len(blocked)} of the files there is already a result, from other "
                "settings or other data. Replace those, or choose another folder under To.",
                {"Replace the results": self._status.guarded(replace_them)},
            )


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
    # Axes that a file names are left out, as in the command, so that each continues the other.
    return replace(settings, axes=axes or None)


def _notes(stack: Stack, role: str) -> list[str]:
    notes = remarks(stack)
    if stack.axes_guessed and not _axes(stack, role):
        notes.append(f"Its axes are unlabelled, and were taken as {stack.axes}.")
    if stack.record:
        notes.append("It was already denoised, and MIND needs the raw image.")
    if stack.series_count > 1:
        notes.append(f"Only the first of its {stack.series_count} images was denoised.")
    return notes


def _said(outcome: Outcome, notes: list[str]) -> str:
    details = [
        *notes,
        *(outcome.report.warnings() if outcome.report else ()),
    ]
    if outcome.error and "--overwrite" in str(outcome.error):
        return _IN_THE_WAY
    if outcome.error:
        details = [
            str(outcome.error).removeprefix(
                f"Cannot read {outcome.source.absolute()}: "
            )
        ]
    return in_the_widgets_words(
        ": ".join([outcome.kind, *[" ".join(details)] * bool(details)])
    )
