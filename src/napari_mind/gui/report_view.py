"""Shows a run's record: a summary in plain words, the exact guarantee, and two plots."""

from collections.abc import Sequence

from napari_mind.core.notices import Notice
from napari_mind.gui.parts import WIDTH, paragraph, write
from napari_mind.gui.plots import Plot, Series, convergence_series
from napari_mind.gui.status import Status
from napari_mind.io import record

_NOTHING = "Nothing has run yet."


class ReportView:
    def __init__(self, status: Status) -> None:
        self._status = status
        self.exact = paragraph(WIDTH - 45)
        self.noise_plot = Plot(
            "Noise: measured (dots) and expected (line)",
            "brightness",
            "The noise level at each brightness, with one colour for each channel. The dots "
            "should lie close to the line.",
        )
        self.convergence_plot = Plot(
            "Convergence of the solver",
            "iteration",
            "For the slowest tile: how far the result was from fitting the data (blue), and "
            "from being as smooth as possible (orange). Both must fall below the tolerance.",
            logarithmic=True,
        )
        self.parts = [self.exact.native, self.noise_plot, self.convergence_plot]
        self.clear()

    def clear(self) -> None:
        write(self.exact, _NOTHING)
        for plot in (self.noise_plot, self.convergence_plot):
            plot.show_series([], _NOTHING)

    def tell(
        self, lead: str, records: Sequence[record.Record], noise: list[Series]
    ) -> None:
        whole = record.join_records(records)
        # The first release's records have only the exact statement.
        summary = Notice(*record.notices(whole, "summary")) or whole["guarantee"]
        warnings = record.notices(whole, "warnings")
        self._status.say_all([lead, *warnings, summary], "warning" if warnings else "")
        write(self.exact, " ".join([*whole.get("noise found", ()), whole["guarantee"]]))
        self.noise_plot.show_series(noise, "There is nothing to plot.")
        self.convergence_plot.show_series(
            convergence_series(whole["convergence"]["trace"]),
            "The solver finished at once.",
        )
