"""One layer that shows the visible part of the current slice, denoised."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from napari.utils.transforms import Affine

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.gui.picker import AID_KEY
from napari_mind.gui.plots import Series, noise_series
from napari_mind.gui.status import Status
from napari_mind.io.stack import Stack
from napari_mind.pipeline.plan import Plan, lay_out, prepare
from napari_mind.pipeline.report import Report
from napari_mind.plugin.layers import result_keywords
from napari_mind.scheduling.grid import corner, extent, relative
from napari_mind.settings.fields import Settings

# A preview must be quick: it covers at most this edge, and takes in neighbouring slices
# only as far as the pixels allow.
_LONGEST_EDGE, _PIXELS, _MOST_NEIGHBOURS = 768, 2**19, 4
_MARGIN = 16


def visible_region(viewer: napari.Viewer, layer: Any, shape: tuple[int, ...]) -> Region:
    """Return the part of the current slice that is on the canvas, at full resolution."""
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
            excess = max(min(last, n) - first - _LONGEST_EDGE, 0) / 2
            region.append(slice(int(first + excess), int(min(last, n) - excess)))
        else:
            at = min(max(round(point[axis]), 0), n - 1)
            region.append(slice(at, at + 1))
    return (*region, *map(slice, [0] * layer.rgb, shape[-1:]))


def _with_context(region: Region, layout: Layout) -> Region:
    """Widen a region along the joint axes, so that its result is like the full run's."""
    thin = [axis for axis in layout.joint if extent(region)[axis] == 1]
    room = (_PIXELS / math.prod(extent(region))) ** (1 / max(len(thin), 1))
    depth = min(max(int((room - 1) / 2), 0), _MOST_NEIGHBOURS)
    margins = [
        depth if a in thin else _MARGIN * (a in layout.joint)
        for a in range(len(region))
    ]
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(region, margins, layout.shape, strict=True)
    )


class Preview:
    """Keeps the full run's noise model and threshold from one update to the next."""

    def __init__(self, viewer: napari.Viewer, status: Status, explain: Any) -> None:
        self._viewer, self._status, self._explain = viewer, status, explain
        self._prepared: tuple[Any, Plan, list[Series]] | None = None
        self._request: Any = None
        self.layer: Any = None

    def update(self, source: Any, stack: Stack, settings: Settings) -> None:
        region = visible_region(self._viewer, source, stack.data.shape)
        request = (id(stack.data), settings, region)
        if request != self._request:
            self._request = request
            work = partial(self._compute, stack, settings, region)
            self._status.start(
                work, [source], partial(self._show, source, stack, region)
            )

    def clear(self) -> None:
        layer, self.layer, self._request, self._prepared = self.layer, None, None, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _compute(
        self, stack: Stack, settings: Settings, region: Region, monitor: Monitor
    ) -> tuple[Array, Report, list[Series], bool]:
        deciding = (
            "alpha",
            "axes",
            "joint_axes",
            "sigma",
            "noise",
            "dictionary",
            "threshold",
        )
        key = (id(stack.data), *(getattr(settings, name) for name in deciding))
        prepared = self._prepared
        if prepared is None or prepared[0] != key:
            plan = prepare(stack.data, settings, monitor)
            self._prepared = prepared = (key, plan, noise_series(plan, monitor))
        layout, grid = lay_out(prepared[1].source, settings)
        context = _with_context(region, layout)
        part = replace(prepared[1], settings=settings, grid=grid).excerpt(context)
        result, report = part.in_memory(monitor)
        shallow = any(extent(region)[axis] == 1 for axis in layout.joint)
        return result[relative(region, context)], report, prepared[2], shallow

    def _show(
        self,
        source: Any,
        stack: Stack,
        region: Region,
        outcome: tuple[Array, Report, list[Series], bool],
    ) -> None:
        data, report, noise, shallow = outcome
        keywords = result_keywords(source, stack)
        linear = Affine(
            scale=source.scale, rotate=source.rotate, shear=source.shear
        ).linear_matrix
        keywords["translate"] += linear @ corner(region)[: source.ndim]
        if self.layer is None or self.layer not in self._viewer.layers:
            keywords |= {"name": "MIND preview", "metadata": {AID_KEY: True}}
            self.layer = self._viewer.add_image(data, **keywords)
        else:
            self.layer.data, self.layer.translate = data, keywords["translate"]
        more = " The full run sees more slices at once, and will be cleaner." * shallow
        self._explain(f"Preview of the visible region.{more}", report, noise)
