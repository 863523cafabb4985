"""The command's batch on a folder, with a row for each file."""

import html
import queue
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import get_args

from magicgui import widgets
from magicgui.types import FileDialogMode
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QTreeWidget, QTreeWidgetItem

from napari_mind.base.monitor import Monitor
from napari_mind.gui.account import in_the_widgets_words
from napari_mind.gui.axes import ROLES
from napari_mind.gui.form import Form, Recipe
from napari_mind.gui.parts import button, choice, explain, group
from napari_mind.gui.status import Status
from napari_mind.io.jobs.batch import SUFFIXES, Batch, Outcome, OutcomeKind, outputs_for
from napari_mind.io.reading import is_folder, remarks
from napari_mind.io.stack import Stack
from napari_mind.scheduling.execution import scheduled
from napari_mind.settings.fields import Settings

_START, _CONTINUE = "Denoise folder", "Continue"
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
        self.button = button(
            _START,
            "Denoise each image with the settings above. Files that are done are skipped, so "
            "this also continues an earlier run.",
            status.guarded(self._start),
        )
        self.table = QTreeWidget()
        self.table.setHeaderLabels(["File", "Outcome"])
        self.table.setRootIsDecorated(False)
        self.table.setFixedHeight(150)
        self.table.hide()
        self.remembered = {
            "from": self.source.line_edit,
            "to": self.output.line_edit,
            "stacks": self.unlabelled,
        }
        self._panel = group(
            [
                group([self.source, self.output, self.unlabelled], labels=True),
                self.button,
            ]
        )
        self.parts = [self._panel.native, self.table]
        self._rows: dict[Path, QTreeWidgetItem] = {}
        self._news: queue.SimpleQueue[tuple[Path, str]] = queue.SimpleQueue()
        self._timer = QTimer(self.table)
        self._timer.timeout.connect(self._show_news)
        for folder in (self.source, self.output):
            folder.choose_btn.text = "Choose\N{HORIZONTAL ELLIPSIS}"
            folder.changed.connect(lambda: setattr(self.button, "text", _START))

    def _start(self) -> None:
        source, output = (
            Path(f.line_edit.value.strip()).expanduser()
            for f in (self.source, self.output)
        )
        if not self.source.line_edit.value.strip() or not is_folder(source):
            raise ValueError("Choose the folder of images under From.")
        output = output if self.output.line_edit.value.strip() else source / "denoised"
        jobs = outputs_for([source], output, SUFFIXES["tiff"])
        recipe, role, scheduler = (
            self._form.recipe(),
            self.unlabelled.value,
            self._form.cluster(),
        )
        batch = Batch(
            lambda stack: _settings(recipe, role, stack), keep_dtype=self._keep_type()
        )
        self.table.clear()
        self._rows = {
            path: QTreeWidgetItem(self.table, [path.name, "waiting"]) for path in jobs
        }
        self.table.setColumnWidth(0, 120)
        self.table.show()
        # A queue of its own, since a cancelled run may still report.
        news = self._news = queue.SimpleQueue()

        def work(monitor: Monitor) -> Counter[str]:
            kinds, paths, notes = Counter[str](), list(jobs), list[str]()

            def progress(stage: str, done: int, total: int) -> None:
                news.put(
                    (
                        paths[kinds.total()],
                        stage + f" {done / max(total, 1):.0%}" * (total > 1),
                    )
                )

            told = replace(
                batch, announce=lambda stack: notes.extend(_notes(stack, role))
            )
            monitor.progress("files", 0, len(jobs))
            with scheduled(scheduler, None):
                for outcome in told.run(jobs, Monitor(progress, monitor.cancelled)):
                    news.put((outcome.source, _said(outcome, notes)))
                    notes.clear()
                    kinds[outcome.kind] += 1
                    monitor.progress("files", kinds.total(), len(jobs))
            return kinds

        self._status.start(
            work, [], lambda kinds: self._finish(kinds, output), abandoned=self._pause
        )
        self._timer.start(_POLL_MILLISECONDS)

    def _show_news(self) -> None:
        latest = dict(self._news.get() for _ in range(self._news.qsize()))
        for path, text in latest.items():
            self._rows[path].setText(1, text)
            self._rows[path].setToolTip(1, f"<p>{html.escape(text)}</p>")
            self.table.scrollToItem(self._rows[path])

    def _pause(self) -> None:
        self._timer.stop()
        self._show_news()
        for row in self._rows.values():
            if not row.text(1).startswith(get_args(OutcomeKind)):
                row.setText(1, "waiting")
        self.button.text = _CONTINUE
        self._status.say(
            "Stopped. The finished files are kept. Continue does the rest, also after napari "
            "is started again with the same folders and settings."
        )

    def _finish(self, kinds: Counter[str], output: Path) -> None:
        self._timer.stop()
        self._show_news()
        self.button.text = _START
        counts = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        odd = [
            f"{row.text(0)} {row.text(1)}"
            for row in self._rows.values()
            if row.text(1) not in ("denoised", "already done", "part of a set")
        ]
        lines = [
            f"{kinds.total()} files: {counts}. The results are in {output}.",
            *odd[:3],
        ]
        lines += [f"The table has {len(odd) - 3} more such notes."] * (len(odd) > 3)
        self._status.say("\n\n".join(lines), "warning" if odd else "")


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
    # Axes that a file names are left out, as in the command, so that each continues the other.
    return replace(recipe(axes or stack.axes, stack.data.shape), axes=axes or None)


def _notes(stack: Stack, role: str) -> list[str]:
    notes = remarks(stack)
    if stack.axes_guessed and not _axes(stack, role):
        notes.append(f"Its axes are unlabelled, and were taken as {stack.axes}.")
    if stack.series_count > 1:
        notes.append(f"Only the first of its {stack.series_count} images was denoised.")
    return notes


def _said(outcome: Outcome, notes: list[str]) -> str:
    details = [
        *notes,
        *(outcome.report.warnings() if outcome.report else ()),
    ]
    if outcome.error and "--overwrite" in str(outcome.error):
        details = [
            "A result with other settings is in the way. Choose another folder under To."
        ]
    elif outcome.error:
        details = [
            str(outcome.error).removeprefix(
                f"Cannot read {outcome.source.absolute()}: "
            )
        ]
    return in_the_widgets_words(
        ": ".join([outcome.kind, *[" ".join(details)] * bool(details)])
    )
