"""Layers that show the visible part of the current slice, denoised."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import napari
import numpy as np

from napari_mind.core.arrays import Array, Region, extent, relative
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.denoising.task import Denoise
from napari_mind.gui.overlays import translate_of
from napari_mind.gui.picker import Request
from napari_mind.gui.plots import Series, noise_series, side_by_side
from napari_mind.gui.report_view import ReportView
from napari_mind.gui.status import Status
from napari_mind.gui.workspace import PREVIEW, Workspace
from napari_mind.io import record
from napari_mind.io.inputs import prepare
from napari_mind.noise.prepared import Prepared
from napari_mind.plugin.layers import result_keywords
from napari_mind.running.runner import InMemory, run

# A preview must be quick: it covers at most this edge, and takes in neighbouring slices
# only as far as the pixels allow.
_LONGEST_EDGE, _PIXELS, _MOST_NEIGHBOURS = 768, 2**19, 4
_MARGIN = 16
# In a volume, blur comes from distant planes. So the preview of a deconvolution covers a
# smaller area and more planes.
_DEEP_EDGE, _DEEP_NEIGHBOURS = 256, 8
# A learned model of a stack needs two neighbouring slices on each side. With this edge, they
# fit within the limit on pixels.
_LEARNED_EDGE = 320
_LOOKS = ("colormap", "contrast_limits", "gamma", "opacity")


def _deep(request: Request) -> bool:
    stack, settings = request.stack, request.settings
    layout = Layout.of(stack.data.shape, settings.axes, settings.joint_axes)
    return bool(settings.psfs) and "Z" in layout.joint_letters


def visible_region(viewer: napari.Viewer, request: Request) -> Region:
    """Return the part of the current slice that is on the canvas, at full resolution."""
    layer, shape = request.layer, request.stack.data.shape
    edge = _DEEP_EDGE if _deep(request) else _LONGEST_EDGE
    if (model := request.settings.learned) and model.stacked:
        edge = _LEARNED_EDGE
    hidden = viewer.dims.ndim - layer.ndim
    shown = [axis - hidden for axis in viewer.dims.order if axis >= hidden][-2:]
    point = layer.world_to_data(viewer.dims.point)
    factors = layer.downsample_factors[layer.data_level][: layer.ndim]
    low, high = (layer.corner_pixels + np.array([[0], [1]])) * factors
    region = []
    for axis, n in enumerate(shape[: layer.ndim]):
        if axis in shown:
            first, last = (
                (low[axis], high[axis]) if high[axis] > low[axis] + 1 else (0, n)
            )
            excess = max(min(last, n) - first - edge, 0) / 2
            region.append(slice(int(first + excess), int(min(last, n) - excess)))
        else:
            at = min(max(round(point[axis]), 0), n - 1)
            region.append(slice(at, at + 1))
    return (*region, *map(slice, [0] if layer.rgb else [], shape[-1:]))


def _with_context(region: Region, layout: Layout, deep: bool, least: int) -> Region:
    """Widen a region along the joint axes, so that its result is like the full run's.

    It gets at least `least` neighbouring slices on each side.
    """
    thin = [axis for axis in layout.joint if extent(region)[axis] == 1]
    room = (_PIXELS / math.prod(extent(region))) ** (1 / max(len(thin), 1))
    depth = min(max(int((room - 1) / 2), least), _MOST_NEIGHBOURS)
    margins = [
        (_DEEP_NEIGHBOURS if deep and letter != "T" else depth)
        if a in thin
        else (_MARGIN if a in layout.joint else 0)
        for a, letter in enumerate(layout.axes)
    ]
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(region, margins, layout.shape, strict=True)
    )


class _Patch(NamedTuple):
    pixels: Array
    about: record.Record
    noise: list[Series]
    #: Whether the full run would see more slices.
    shallow: bool


class _Pane:
    """One layer's preview. It keeps the full run's noise model and threshold."""

    def __init__(self, workspace: Workspace, source: Any) -> None:
        self._workspace, self._source = workspace, source
        self._shown: Settings | None = None
        self._prepared: tuple[Any, Prepared, Denoise, list[Series]] | None = None
        for name in _LOOKS:
            getattr(source.events, name).connect(self._follow)

    def compute(self, request: Request, region: Region, monitor: Monitor) -> _Patch:
        stack, settings = request.stack, request.settings
        unchanging = replace(
            settings, strength=1, refine=True, tile=None, model=settings.learned
        )
        key, kept = (id(stack.data), unchanging), self._prepared
        if kept is None or kept[0] != key:
            image = prepare(Denoise, stack, settings, monitor)
            task = Denoise.of(image, monitor)
            self._prepared = kept = (key, image, task, noise_series(image, monitor))
        _, image, task, noise = kept
        layout, least = image.layout, 1 if settings.learned else 0
        context = _with_context(region, layout, _deep(request), least)
        part = replace(image, settings=settings).part(context)
        sink = InMemory(extent(context))
        result = run(task.for_part(part, context), part, sink, monitor)
        return _Patch(
            sink.pixels[relative(region, context)],
            record.run_record(result.value),
            noise,
            any(
                extent(context)[axis] < min(layout.shape[axis], _MARGIN)
                for axis in layout.joint
            ),
        )

    def show(
        self, request: Request, region: Region, pixels: Array, lowest: bool
    ) -> None:
        source = self._source
        keywords = result_keywords(source, request.stack, request.settings)
        keywords["translate"] = translate_of(source, region)
        renewed, self._shown = request.settings != self._shown, request.settings
        for layer in self._layers():
            layer.data = pixels
            if (layer.translate != keywords["translate"]).any():
                layer.translate = keywords["translate"]
            if renewed:
                layer.visible = True
            return
        keywords["name"] = f"{source.name} preview"
        keywords.pop("auto_contrast", None)
        if lowest:
            # The preview must hide the raw layers. With additive blending it would add to them.
            keywords["blending"] = "opaque"
        self._workspace.add_preview(source, pixels, keywords)

    def _layers(self) -> list[Any]:
        return self._workspace.helper_layers.of(PREVIEW, [self._source])

    def _follow(self, *_: Any) -> None:
        for layer in self._layers():
            for name in _LOOKS:
                setattr(layer, name, getattr(self._source, name))


class Preview:
    def __init__(
        self, workspace: Workspace, status: Status, report_view: ReportView
    ) -> None:
        self._workspace, self._status, self._report_view = (
            workspace,
            status,
            report_view,
        )
        self._panes: list[_Pane] = []
        self._wanted: Any = None

    def update(self, requests: Sequence[Request], caution: str) -> None:
        """Compute the preview again, if the view or the settings are new."""
        workspace = self._workspace
        regions = [visible_region(workspace.viewer, r) for r in requests]
        wanted = (regions, [(id(r.stack.data), r.settings) for r in requests])
        if wanted == self._wanted:
            return
        self._wanted = wanted
        self._panes = self._panes or [_Pane(workspace, r.layer) for r in requests]
        tasks = list(zip(self._panes, requests, regions, strict=True))

        def work(monitor: Monitor) -> list[_Patch]:
            return [
                pane.compute(request, region, monitor)
                for pane, request, region in tasks
            ]

        sources = [request.layer for request in requests]
        shown = partial(self._show, tasks, caution)
        # After a failure the old preview is removed, or it would seem to show these settings.
        self._status.start(work, sources, shown, abandoned=self.clear, yields=True)

    def _show(
        self,
        tasks: list[tuple[_Pane, Request, Region]],
        caution: str,
        patches: list[_Patch],
    ) -> None:
        for (pane, request, region), patch in zip(tasks, patches, strict=True):
            pane.show(request, region, patch.pixels, lowest=patch is patches[0])
        more = " The full run sees more planes at once, and will be cleaner."
        lead = "Preview of the visible region." + (
            more if any(p.shallow for p in patches) else ""
        )
        self._report_view.tell(
            f"{lead} {caution}".strip(),
            [patch.about for patch in patches],
            side_by_side([patch.noise for patch in patches]),
        )

    def clear(self) -> None:
        if self._status.busy and not self._status.occupied:
            self._status.cancel()
        self._panes, self._wanted = [], None
        self._workspace.end_preview()
