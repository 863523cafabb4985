"""A full run. Each result fills a new layer, or goes to an OME-Zarr if it is too large."""

import math
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array, Region
from napari_mind.core.execution import scheduled
from napari_mind.core.monitor import Monitor
from napari_mind.core.outputs import Target, has_job, writing
from napari_mind.core.sources import as_source
from napari_mind.core.stack import Stack
from napari_mind.denoising.task import Denoise
from napari_mind.gui.helper_layers import remove
from napari_mind.gui.overlays import translate_of
from napari_mind.gui.picker import Request
from napari_mind.gui.plots import Series, noise_series
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import Workspace
from napari_mind.io import record
from napari_mind.io.inputs import prepare
from napari_mind.io.reading import read, stem
from napari_mind.jobs.forecast import Forecast
from napari_mind.jobs.identity import provenance_of_pixels
from napari_mind.jobs.images import image_target
from napari_mind.jobs.single import ResultFile, with_given_settings
from napari_mind.plugin.display import contrast
from napari_mind.plugin.layers import SOURCE_KEY, result_keywords
from napari_mind.running.runner import Sink, ToFunction, run

_REFRESH_SECONDS = 0.5


class _Outcome(NamedTuple):
    about: record.Record
    noise: list[Series]


class _ResultLayer:
    """One layer's result. `compute` and `load` run in the background."""

    def __init__(
        self,
        workspace: Workspace,
        request: Request,
        target: Target | None,
        run: str,
        lowest: bool,
    ) -> None:
        self._workspace, self._request, self._target = workspace, request, target
        source, stack, settings, ranges = request
        self._keywords, self._rgb = result_keywords(source, stack, settings), source.rgb
        if ranges:
            self._keywords["translate"] = translate_of(source, request.region)
            self._keywords["name"] += " (part)"
            if lowest and source.blending == "additive":
                # It covers the raw layers, which stay in view around it.
                self._keywords["blending"] = "opaque"
        stored = target and str(target.path.absolute())
        self._keywords["metadata"][SOURCE_KEY] |= {
            "run": run,
            "stored in": stored,
            "region": ranges,
        }
        self._pixels = np.zeros(() if target else request.shape, np.float32)
        self._levels: list[Any] = [self._pixels]
        self._written, self._refreshed = False, 0.0
        self._covered: dict[Any, bool] = {}
        self.layer: Any = None
        if not target:
            # Adding a layer blocks napari for a moment, which disturbs least at the start.
            name = f"{self._keywords['name']} (in progress)"
            unfinished = self._keywords | {"name": name, "opacity": 0}
            unfinished.pop("auto_contrast", None)
            self.layer = workspace.viewer.add_image(self._pixels, **unfinished)

    def compute(self, monitor: Monitor, needs: Callable[[int], None]) -> _Outcome:
        """`needs` is told how many bytes go to disk, if any do."""
        _, stack, settings, ranges = self._request
        image = prepare(Denoise, stack, settings, monitor)
        task, region = Denoise.of(image, monitor), self._request.region
        part = {record.REGION: ranges} if ranges else {}
        sink: Sink = ToFunction(self._write)
        if self._target:
            about = with_given_settings(
                provenance_of_pixels(image, monitor) | part, settings
            )
            sink = ResultFile(self._target, about, image.stack.cropped(region), needs)
        elif not self._rgb:
            self._pixels.fill(np.nan)  # napari lets the source show through these.
        result = run(task.within(region) if ranges else task, image, sink, monitor)
        return _Outcome(
            record.run_record(result.value) | part, noise_series(image, monitor)
        )

    def load(self) -> None:
        """Open what was written to disk, and choose the contrast of a deconvolution."""
        stack = self._request.stack
        if self._target:
            part = replace(stack, data=as_source(stack)).cropped(self._request.region)
            self._levels = _as_layer(read(self._target.path), part)
        if self._request.settings.psfs:
            # Deconvolved peaks would look saturated at the raw image's contrast limits.
            limits = contrast(replace(stack, data=self._levels[-1], coarser=()))
            self._keywords["contrast_limits"] = limits

    def _write(self, region: Region, values: Array) -> None:
        self._pixels[region], self._written = values, True

    def advance(self) -> None:
        if self._written and time.monotonic() - self._refreshed > _REFRESH_SECONDS:
            self._show(thumbnail=False)

    def _show(self, thumbnail: bool) -> None:
        if not self._refreshed:
            self.layer.opacity = self._keywords["opacity"]
            if self.layer.blending == "additive":
                self._cover()
        self._written = False
        self.layer.refresh(thumbnail=thumbnail, extent=False, highlight=False)
        self._refreshed = time.monotonic()

    def _cover(self) -> None:
        """Hide the source and its earlier results, which would show through."""
        self._covered = self._workspace.show(self._request.layer, self.layer)

    def abandon(self) -> None:
        remove(self._workspace.viewer, [self.layer] if self.layer is not None else [])
        for layer, visible in self._covered.items():
            layer.visible = visible

    def finish(self, outcome: _Outcome) -> None:
        if self.layer is None:
            multiscale = len(self._levels) > 1
            data = self._levels if multiscale else self._levels[0]
            self.layer = self._workspace.viewer.add_image(
                data, multiscale=multiscale, **self._keywords
            )
        else:
            self.layer.name = self._keywords["name"]
            if "auto_contrast" in self._keywords:
                self.layer.auto_contrast = self._keywords["auto_contrast"]
            if self._request.settings.psfs:
                self.layer.contrast_limits = self._keywords["contrast_limits"]
            self._show(thumbnail=True)
        self.layer.metadata[record.KEY] = outcome.about
        self._cover()


def start_run(
    workspace: Workspace,
    status: Status,
    requests: Sequence[Request],
    scheduler: str,
    path: Path | None,
    done: Callable[[list[tuple[Any, list[Series]]]], None],
) -> None:
    """Start denoising these layers. `done` gets each new layer with its noise's plot."""
    targets = [
        image_target(_numbered(path, number, len(requests)), request.stack.paths, False)
        if path
        else None
        for number, request in enumerate(requests, 1)
    ]
    sources = [request.layer for request in requests]
    run_id = str(uuid.uuid4())
    results = [
        _ResultLayer(workspace, request, target, run_id, request is requests[0])
        for request, target in zip(requests, targets, strict=True)
    ]
    _go_to(workspace, requests[0])
    unfinished = [result.layer for result in results if result.layer is not None]
    workspace.select(unfinished or sources)
    names = [f" {layer.name}" if len(sources) > 1 else "" for layer in sources]

    foretell = status.forecaster()

    def work(monitor: Monitor) -> list[_Outcome]:
        sizes = [math.prod(request.shape) for request in requests]
        forecast, outcomes = Forecast(sum(sizes), foretell), []
        with scheduled(scheduler, None), writing(*filter(None, targets)):
            for result, name, size in zip(results, names, sizes, strict=True):
                named = Monitor(partial(_named, monitor, name), monitor.cancelled)
                # Until the other layers are planned, they are taken to need as much.
                needs = partial(_scaled, forecast, sum(sizes) / size)
                outcomes.append(result.compute(forecast.watching(named, size), needs))
        for result in results:
            result.load()
        return outcomes

    def advance() -> None:
        for result in results:
            result.advance()

    def abandon() -> str:
        for result in results:
            result.abandon()
        workspace.select(sources)
        if any(has_job(target.path) for target in targets if target):
            return (
                "The finished tiles are kept. To continue, run it again with the same "
                "settings, and choose the same name."
            )
        return ""

    def finish(outcomes: list[_Outcome]) -> None:
        for result, outcome in zip(results, outcomes, strict=True):
            result.finish(outcome)
        done([(r.layer, o.noise) for r, o in zip(results, outcomes, strict=True)])

    status.start(work, [*sources, *unfinished], finish, advance, abandon)


def _scaled(forecast: Forecast, factor: float, disk: int) -> None:
    forecast.needs(round(factor * disk))


def _named(monitor: Monitor, name: str, stage: str, done: int, total: int) -> None:
    monitor.progress(stage + (name if stage == "denoising" else ""), done, total)


def _go_to(workspace: Workspace, request: Request) -> None:
    """Move the sliders into the request's region, if they are outside it."""
    dims, layer = workspace.viewer.dims, request.layer
    at = np.rint(layer.world_to_data(dims.point))
    parts = request.region[: layer.ndim]
    inside = np.clip(at, [p.start for p in parts], [p.stop - 1 for p in parts])
    for axis, place in enumerate(layer.data_to_world(inside)):
        if request.stack.axes[axis] in request.ranges and inside[axis] != at[axis]:
            dims.set_point(dims.ndim - layer.ndim + axis, place)


def _numbered(path: Path, number: int, count: int) -> Path:
    return path if count == 1 else path.with_name(f"{stem(path)}_{number}.ome.zarr")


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
