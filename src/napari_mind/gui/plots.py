"""A small plot in the theme's own colours, and the series of the noise and the solver."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QLabel

from napari_mind.core.arrays import Array
from napari_mind.core.monitor import Monitor
from napari_mind.noise.blocks import Blocks
from napari_mind.noise.groups import measure_groups
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.survey import Survey

# These colours are legible in both themes, and for colour-blind readers.
_COLOURS = ("#3d9be9", "#e08a1e", "#2bab7f", "#cc79a7")
_BAND_OPACITY = 0.35
_MARGINS = (52, 22, -10, -20)


class Series(NamedTuple):
    x: Array
    y: Array
    colour: int
    joined: bool
    #: With this, the series is a band that reaches from `y` up to here.
    top: Array | None = None


def noise_series(image: Prepared, monitor: Monitor) -> list[Series]:
    """Return the measured and the modelled sigma of the first few channels."""
    layout, found = image.layout, []
    for colour, noise in enumerate(image.noise[: len(_COLOURS)]):
        model = noise.uniform()
        sample = Survey(image.sampler(colour, monitor)).sample
        if (
            sample.planes
            and model.kind != "none"
            and len(blocks := Blocks.of(sample.uncombed()))
        ):
            correlation = model.correlation_along(layout.plane_letters.rjust(2))
            groups = measure_groups(blocks.usable(), correlation)
            line = np.linspace(groups.intensity.min(), groups.intensity.max(), 60)
            found.append(
                Series(groups.intensity, np.sqrt(groups.variance), colour, False)
            )
            found.append(Series(line, np.sqrt(model.variance(line)), colour, True))
    return found


def side_by_side(layers: Sequence[Sequence[Series]]) -> list[Series]:
    """Return several layers' series in one plot, each in colours of its own."""
    return [
        series._replace(colour=(series.colour + number) % len(_COLOURS))
        for number, found in enumerate(layers)
        for series in found
    ]


def convergence_series(trace: Sequence[Sequence[float]]) -> list[Series]:
    if len(trace) < 2:
        return []
    iterations, *measures = np.transpose(trace)
    return [
        Series(iterations, np.maximum(m, 1e-4), colour, True)
        for colour, m in enumerate(measures)
    ]


class Plot(QLabel):
    """A label, so that it takes napari's text colour."""

    def __init__(
        self,
        title: str,
        x_label: str,
        tooltip: str,
        logarithmic: bool = False,
        from_zero: bool = True,
    ) -> None:
        super().__init__()
        self.title, self._x_label, self._logarithmic = title, x_label, logarithmic
        self.series: Sequence[Series] = ()
        self._from_zero, self._instead = from_zero, ""
        self.marker: float | None = None
        self.setToolTip(tooltip)
        self.setFixedHeight(125)

    def show_series(self, series: Sequence[Series], instead: str) -> None:
        """Draw the series, or the text if there are none."""
        self.series, self._instead = series, instead
        self.update()

    def show_marker(self, x: float | None) -> None:
        """Draw an upright line there."""
        self.marker = x
        self.update()

    def paintEvent(self, event: Any) -> None:
        # A painter that an exception leaves open would crash Qt later.
        with QPainter(self) as painter:
            self._paint(painter)

    def _paint(self, painter: QPainter) -> None:
        align = Qt.AlignmentFlag
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(self.palette().color(self.foregroundRole()))
        whole = QRectF(self.rect())
        box = whole.adjusted(*_MARGINS)
        painter.drawText(whole, align.AlignTop | align.AlignLeft, self.title)
        if not self.series:
            painter.drawText(
                box, align.AlignVCenter | Qt.TextFlag.TextWordWrap, self._instead
            )
            return
        drawn = list(map(_outlined, self.series))
        heights = [np.log10(s.y) if self._logarithmic else s.y for s in drawn]
        xs, ys = np.concatenate([s.x for s in drawn]), np.concatenate(heights)
        low, high = self._limits(ys)
        painter.drawPolyline(
            QPolygonF([box.topLeft(), box.bottomLeft(), box.bottomRight()])
        )
        under = QRectF(box.left(), box.bottom() + 2, box.width(), 30)
        beside = QRectF(0, box.top() - 4, box.left() - 4, box.height() + 8)
        for place, where, text in (
            (
                under,
                align.AlignLeft,
                f"{xs.min():.5g}" if np.ptp(xs) < 10 else f"{xs.min():.0f}",
            ),
            (
                under,
                align.AlignRight,
                f"{xs.max():.5g}" if np.ptp(xs) < 10 else f"{xs.max():.0f}",
            ),
            (under, align.AlignHCenter, self._x_label),
            (
                beside,
                align.AlignRight,
                f"{10**high if self._logarithmic else high:g}",
            ),
            (
                beside,
                align.AlignRight | align.AlignBottom,
                f"{10**low if self._logarithmic else low:g}",
            ),
        ):
            painter.drawText(place, where, text)
        if self.marker is not None and xs.min() <= self.marker <= xs.max():
            x = box.left() + box.width() * (self.marker - xs.min()) / (np.ptp(xs) or 1)
            painter.drawLine(QPointF(x, box.top()), QPointF(x, box.bottom()))
        for series, height in zip(drawn, heights, strict=True):
            across = box.left() + box.width() * (series.x - xs.min()) / (
                np.ptp(xs) or 1
            )
            down = box.bottom() - box.height() * (height - low) / ((high - low) or 1)
            points = QPolygonF(
                [QPointF(x, y) for x, y in zip(across, down, strict=True)]
            )
            colour = QColor(_COLOURS[series.colour])
            if series.top is not None:
                colour.setAlphaF(_BAND_OPACITY)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(colour)
                painter.drawPolygon(points)
                continue
            pen = QPen(colour, 1.5 if series.joined else 5)
            pen.setCapStyle(Qt.PenCapStyle.RoundCap)
            painter.setPen(pen)
            (painter.drawPolyline if series.joined else painter.drawPoints)(points)

    def _limits(self, heights: Array) -> tuple[float, float]:
        """Return round numbers that the heights lie between."""
        low, high = heights.min(), heights.max()
        if self._logarithmic:
            return np.floor(low), np.ceil(high)
        if self._from_zero:
            low, high = 0, 1.1 * high
        unit = 10 ** np.floor(np.log10((high - low) / 3 or 1))
        return unit * np.floor(low / unit), unit * np.ceil(high / unit)


def _outlined(series: Series) -> Series:
    """Return a band as its outline, and any other series as it is."""
    if series.top is None:
        return series
    x, y = np.r_[series.x, series.x[::-1]], np.r_[series.y, series.top[::-1]]
    return series._replace(x=x, y=y)
