"""A full run: into a layer that fills in, or into an OME-Zarr if it is too large."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import napari
import numpy as np
import psutil

from napari_mind.base.arrays import Array, Region
from napari_mind.base.monitor import Monitor
from napari_mind.gui.overlays import (
    evidence_keywords,
    evidence_shades,
    residual_keywords,
)
from napari_mind.gui.plots import Series, noise_series
from napari_mind.gui.status import Status
from napari_mind.io import record
from napari_mind.io.jobs.denoising import write_result
from napari_mind.io.jobs.output import Target
from napari_mind.io.reading import read
from napari_mind.io.stack import Stack
from napari_mind.pipeline.checking import Comparison
from napari_mind.pipeline.plan import Plan, prepare
from napari_mind.pipeline.report import Report
from napari_mind.plugin.layers import result_keywords
from napari_mind.scheduling.execution import scheduled
from napari_mind.settings.fields import Settings

_MEMORY_SHARE = 0.4
_REFRESH_SECONDS = 0.5

Explain = Callable[[str, Report, list[Series]], None]


def fits_in_memory(shape: tuple[int, ...], arrays: int = 1) -> bool:
    """Tell whether this many float32 arrays leave the computer room to work."""
    return (
        4 * arrays * math.prod(shape)
        < _MEMORY_SHARE * psutil.virtual_memory().available
    )


class Wishes(NamedTuple):
    """What the widget asks for beside the settings."""

    scheduler: str
    residual: bool
    significance: bool
    path: Path | None


class _Outcome(NamedTuple):
    report: Report
    noise: list[Series]
    levels: list[Any]
    residual: Any
    significance: Array | None


class Run:
    """Starts on creation. The methods that take a monitor run in the background."""

    def __init__(
        self,
        viewer: napari.Viewer,
        status: Status,
        explain: Explain,
        source: Any,
        stack: Stack,
        settings: Settings,
        wishes: Wishes,
    ) -> None:
        self._viewer, self._explain, self._source, self._wishes = (
            viewer,
            explain,
            source,
            wishes,
        )
        self._keywords, self._rgb = result_keywords(source, stack), source.rgb
        self._target = wishes.path and Target(wishes.path, stack.files, overwrite=False)
        self._result = np.zeros(() if self._target else stack.data.shape, np.float32)
        self._layer: Any = None
        if not self._target:
            # Adding a layer blocks napari for a moment, which is least felt now.
            unfinished = {
                "name": f"{self._keywords['name']} (in progress)",
                "opacity": 0,
            }
            self._layer = viewer.add_image(self._result, **self._keywords | unfinished)
        self._written, self._refreshed = False, 0.0
        work = partial(self._compute, stack, settings)
        status.start(
            work, [source, self._layer], self._finish, self._advance, self._abandon
        )

    def _compute(self, stack: Stack, settings: Settings, monitor: Monitor) -> _Outcome:
        with scheduled(self._wishes.scheduler, None):
            plan = prepare(stack.data, settings, monitor)
            noise = noise_series(plan, monitor)
            if self._target:
                report = write_result(plan, stack, self._target, monitor)
                levels = _as_layer(read(self._target.path), stack)
                return _Outcome(report, noise, levels, plan.source - levels[0], None)
            if not self._rgb:
                self._result.fill(np.nan)  # napari lets the source show through these.
            report = plan.run(self._write, monitor)
            return _Outcome(report, noise, [self._result], *self._extras(plan, monitor))

    def _write(self, region: Region, values: Array) -> None:
        self._result[region], self._written = values, True

    def _extras(
        self, plan: Plan, monitor: Monitor
    ) -> tuple[Array | None, Array | None]:
        residual = significance = None
        if self._wishes.residual:
            residual = np.asarray(plan.source.astype(np.float32) - self._result)
        if self._wishes.significance:
            verdict = Comparison.near_misses(plan, self._result).check_in_memory(
                monitor
            )
            significance = evidence_shades(verdict.map, self._rgb)
        return residual, significance

    def _advance(self) -> None:
        if self._written and time.monotonic() - self._refreshed > _REFRESH_SECONDS:
            self._show(thumbnail=False)

    def _show(self, thumbnail: bool) -> None:
        if not self._refreshed:
            self._layer.opacity = 1
        self._layer.refresh(thumbnail=thumbnail, extent=False, highlight=False)
        self._refreshed = time.monotonic()

    def _abandon(self) -> None:
        if self._layer is not None and self._layer in self._viewer.layers:
            self._viewer.layers.remove(self._layer)

    def _finish(self, outcome: _Outcome) -> None:
        viewer, source, levels = self._viewer, self._source, outcome.levels
        if self._layer is None:
            multiscale = len(levels) > 1
            data = levels if multiscale else levels[0]
            self._layer = viewer.add_image(
                data, multiscale=multiscale, **self._keywords
            )
        else:
            self._layer.name = self._keywords["name"]
            self._show(thumbnail=True)
        self._layer.metadata[record.KEY] = record.run_record(outcome.report)
        if self._wishes.residual:
            sigma = max(model.sigma for model in outcome.report.noise)
            viewer.add_image(outcome.residual, **residual_keywords(source, sigma))
        if outcome.significance is not None:
            name = f"{source.name} significance"
            viewer.add_image(outcome.significance, **evidence_keywords(source, name))
        where = f" Saved to {self._target.path}." if self._target else ""
        self._explain(f"Done.{where}", outcome.report, outcome.noise)


def _as_layer(stored: Stack, source: Stack) -> list[Any]:
    """Return the stored levels with the source's axes, in its order."""
    letters = stored.axes.replace("C", "CS") if "S" in source.axes else stored.axes
    sizes = dict(zip(source.axes, source.data.shape, strict=True))
    kept = [a for a in letters if a in source.axes]
    levels = []
    for level in (stored.data, *stored.coarser):
        shape = sizes | dict(zip("YX", level.shape[-2:], strict=True))
        ordered = level.reshape([shape[a] for a in kept])
        levels.append(ordered.transpose([kept.index(a) for a in source.axes]))
    return levels
