"""Plots the selected region or spot over time, with its interval and its steps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from magicgui import widgets
from psygnal import Signal

from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Message, Notice, counted, worded
from napari_mind.core.settings import defaults_for
from napari_mind.gui.measuring.sheets import Sheet
from napari_mind.gui.parts import (
    WIDTH,
    button,
    entry,
    forbid,
    group,
    number,
    paragraph,
    write,
)
from napari_mind.gui.plots import Plot, Series
from napari_mind.gui.wording import WIDGETS, label_for
from napari_mind.gui.worker import Worker
from napari_mind.measuring.steps.finder import steps_in
from napari_mind.measuring.tables import Table

_MIN_STEP = label_for("min_step")
_NO_ROW = "Select a row to see it over time."
# Fewer frames do not show how noisy a trace is.
_FEWEST_FRAMES = 8


class Trace(NamedTuple):
    sheet: Sheet
    row: int
    table: Table


#: A trace, the number of its steps if they were searched for, and warnings about them.
_Outcome = tuple[Trace, int | None, Sequence[str]]


class TracePanel:
    """Plots a trace. It has its own background job, which a newly selected row cancels."""

    #: There is a new trace.
    changed = Signal()

    def __init__(self, export: Callable[[], Any]) -> None:
        self.trace: Trace | None = None
        self.plot = Plot(
            "",
            "frame",
            "The measurements (blue) with their 95% interval, and the fit with the fewest "
            "steps (orange). The vertical line shows the frame on screen.",
            from_zero=False,
        )
        self.min_step = entry(
            _MIN_STEP,
            "Smaller steps are not counted. Use the units of the plot. To count bleaching "
            "steps, type about half the intensity of one fluorophore.",
            "any",
        )
        self.export_button = button(
            "Export trace\N{HORIZONTAL ELLIPSIS}",
            "Save this trace, with its interval and its steps, as a CSV file.",
            export,
        )
        self.note = paragraph(WIDTH - 45)
        label = widgets.Label(value=_MIN_STEP)
        row = group([label, self.min_step, self.export_button], layout="horizontal")
        self.panel = group([row])
        self.panel.native.layout().insertWidget(0, self.plot)
        self._job = Worker(self.panel.native)
        self._job.succeeded.connect(self._draw)
        self._job.failed.connect(self._failed)
        self._wanted: tuple[Sheet, int] | None = None
        self.min_step.native.editingFinished.connect(self._find_steps)
        self.clear()

    @property
    def busy(self) -> bool:
        return self._job.running

    def clear(self, text: str = _NO_ROW) -> None:
        self._job.cancel()
        self.trace = self._wanted = None
        self.plot.title = ""
        self.plot.show_series([], text)
        self._say("")
        self.offer_export()

    def offer_export(self, obstacle: str = "") -> None:
        forbid(
            self.export_button,
            obstacle or ("" if self.trace else "no row is selected."),
        )

    def show(self, sheet: Sheet, row: int) -> None:
        self.clear(f"Following {sheet.name(row)}\N{HORIZONTAL ELLIPSIS}")
        self._wanted = sheet, row
        self._find_steps()

    def _find_steps(self) -> None:
        if self._wanted is None:
            return
        (sheet, row), known = self._wanted, self.trace
        try:
            min_step = number(self.min_step)
            if min_step is not None and not 0 <= min_step < np.inf:
                raise ValueError(
                    f"{_MIN_STEP} takes a number of at least 0, or nothing."
                )
        except ValueError as error:
            self._failed(error)
            return

        def work(monitor: Monitor) -> _Outcome:
            table = known.table if known else sheet.trace(row, monitor)
            table, count, warnings = _with_steps(table, sheet.value, min_step or None)
            return Trace(sheet, row, table), count, warnings

        self._job.start(work)

    def _draw(self, outcome: _Outcome) -> None:
        self.trace, count, warnings = outcome
        sheet, row, table = self.trace
        title = f"{sheet.name(row).capitalize()}: {sheet.value}"
        if "channel" in sheet.table:
            title += f" in {sheet.table['channel'][row]}"
        if count is not None:
            title += f", {counted(count, 'step')}" if count else ", no steps"
        self.plot.title = title
        self.plot.show_series(
            _series(table, sheet.value), "It has no value in any frame."
        )
        self._say(Notice(*warnings), "warning")
        self.changed.emit()

    def _failed(self, error: Exception) -> None:
        if self.trace is None:
            self.plot.show_series([], "There is no trace.")
        self._say(error, "error")

    def _say(self, message: Message, kind: str = "") -> None:
        text = worded(message, WIDGETS)
        write(self.note, text, kind)
        self.note.visible = bool(text)


def _with_steps(
    table: Table, value: str, min_step: float | None
) -> tuple[Table, int | None, Sequence[str]]:
    """Add the fitted steps to a trace. Also return their number, and any warnings."""
    if f"{value}_low" not in table:
        return table, None, []
    measured = np.isfinite(table[value])
    if measured.sum() < _FEWEST_FRAMES:
        return table, None, [f"Finding steps takes at least {_FEWEST_FRAMES} frames."]
    alpha = defaults_for("measure")["alpha"]
    steps, warnings = steps_in(
        table[value][measured].astype(float), alpha, None, min_step
    )
    fit = np.full(len(measured), np.nan)
    fit[measured] = steps.fit
    return table | {f"{value}_fit": fit}, len(steps.changes), warnings


def _series(table: Table, value: str) -> list[Series]:
    def known(*names: str) -> list[Any]:
        """Return the frames and these columns, where all of them have a value."""
        if not set(names) <= set(table):
            return []
        rows = np.isfinite([table[name] for name in names]).all(axis=0)
        return [table[name][rows] for name in ("T", *names)] if rows.any() else []

    series = []
    if band := known(f"{value}_low", f"{value}_high"):
        series.append(Series(band[0], band[1], 0, True, band[2]))
    if line := known(value):
        series.append(Series(line[0], line[1], 0, len(line[0]) > 1))
    if fit := known(f"{value}_fit"):
        # A step is drawn as a vertical line, halfway between two frames.
        frames = fit[0]
        edges = np.concatenate(
            [frames[:1], (frames[1:] + frames[:-1]) / 2, frames[-1:]]
        )
        series.append(Series(np.repeat(edges, 2)[1:-1], np.repeat(fit[1], 2), 1, True))
    return series
