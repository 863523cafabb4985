"""An image with the noise of each channel. Its windows are every task's way to pixels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source, as_source
from napari_mind.base.stack import Stack
from napari_mind.noise.doubts import DENOISED
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sensor import Sensor
from napari_mind.noise.validity import change_rate_of
from napari_mind.noise.window import Channel, Window
from napari_mind.pipeline.last_check import guarded, require_finite
from napari_mind.pipeline.pattern import estimated_pattern
from napari_mind.pipeline.sampling import Sampler
from napari_mind.pipeline.survey import Survey
from napari_mind.scheduling.grid import Grid, corner
from napari_mind.scheduling.reading import read
from napari_mind.scheduling.tiling import Tile, TiledMap
from napari_mind.settings.fields import Settings

if TYPE_CHECKING:
    import dask.array as da

# A level is the mean of this many pixels in a row. A channel keeps about this many levels.
_RUN, _LEVELS = 16, 2000


@dataclass(frozen=True)
class Prepared:
    """A stack that is ready for any task."""

    stack: Stack
    layout: Layout
    #: One for each of `layout.channels()`.
    channels: tuple[Channel, ...]
    removes_defects: bool

    @classmethod
    def of(
        cls, image: Any, layout: Layout, settings: Settings, monitor: Monitor
    ) -> "Prepared":
        """Fit or complete the noise model of each channel of a stack or an array."""
        stack = image if isinstance(image, Stack) else Stack(image, layout.axes)
        stack, positions = replace(stack, data=as_source(stack)), layout.channels()
        given = settings.given_noise(len(positions)) or [None] * len(positions)
        channels = []
        for number, position in enumerate(positions):
            monitor.progress("measuring the noise", number, len(positions))
            sampler = Sampler(stack.data, layout, position, monitor)
            with guarded():
                channel = _channel(sampler, given[number], settings)
            if stack.record:
                channel = replace(channel, noise=replace(channel.noise, doubt=DENOISED))
            channels.append(channel)
        return cls(stack, layout, tuple(channels), settings.defects == "remove")

    @property
    def source(self) -> Source:
        return self.stack.data

    @property
    def noise(self) -> tuple[NoiseModel, ...]:
        return tuple(channel.noise for channel in self.channels)

    def read_from(self, source: Source) -> "Prepared":
        """Return the same image, with its pixels taken from a copy."""
        return replace(self, stack=replace(self.stack, data=source))

    def part(self, layout: Layout, region: Region) -> "Prepared":
        """Return a crop with the whole image's noise. `layout` is the crop's."""
        numbers = self.layout.channels_in(region)
        channels = tuple(self.channels[number].part(region) for number in numbers)
        cropped = self.read_from(self.source[region])
        return replace(cropped, layout=layout, channels=channels)

    def window(self, region: Region, monitor: Monitor) -> Window:
        """Read a region that lies within one channel."""
        return next(self.windows([region], monitor))

    def windows(self, regions: Sequence[Region], monitor: Monitor) -> Iterator[Window]:
        """Read several regions. A chunk that they share is read once."""
        return map(self._opener(), regions, read(self.source, regions, monitor))

    def tiles(
        self, grid: Grid, function: Callable[..., Tile], *others: Source, **more: Any
    ) -> TiledMap:
        """Map a function over the tiles. `more` is for `TiledMap`.

        The function takes a tile's `Window`, its pixels from the `others`, its part of any
        overview, and a monitor (by keyword). Its values must be finite where those pixels are.
        """
        solve = partial(_in_window, self._opener(), function)
        return TiledMap((self.source, *others), grid, solve, **more)

    def mapped(
        self, grid: Grid, function: Callable[..., Array], *others: Source
    ) -> "da.Array":
        """Return the lazy image of a function of the tiles, which may mark pixels by NaN.

        The function takes a tile's `Window`, and its pixels from the `others`.
        """
        solve = partial(_mapped, self._opener(), function)
        return TiledMap((self.source, *others), grid, solve).lazy()

    def sampler(self, number: int, monitor: Monitor) -> Sampler:
        """Return the sampler of a channel's corrected pixels."""
        position, sensor = self.layout.channels()[number], self.channels[number].sensor
        return Sampler(self.source, self.layout, position, monitor, sensor)

    def _opener(self) -> Callable[[Region, Array], Window]:
        """Return what makes windows. It holds no pixels, so it can be sent to workers."""
        return partial(_opened, self.layout, self.channels, self.removes_defects)


def _opened(
    layout: Layout,
    channels: Sequence[Channel],
    removes_defects: bool,
    region: Region,
    raw: Array,
) -> Window:
    channel = channels[layout.channel_at(corner(region))]
    return Window.of(layout, region, channel, raw, removes_defects)


def _in_window(
    opened: Callable[[Region, Array], Window],
    function: Callable[..., Tile],
    region: Region,
    raw: Array,
    *others: Any,
    **keywords: Any,
) -> Tile:
    with guarded():
        tile = function(opened(region, raw), *others, **keywords)
    if tile.values.size:
        images = [one for one in others if isinstance(one, np.ndarray)]
        require_finite(tile.values, raw, *images)
    return tile


def _mapped(
    opened: Callable[[Region, Array], Window],
    function: Callable[..., Array],
    region: Region,
    raw: Array,
    *others: Array,
    monitor: Monitor,
) -> Tile:
    with guarded():
        return Tile(function(opened(region, raw), *others))


def _channel(sampler: Sampler, given: NoiseModel | None, settings: Settings) -> Channel:
    noise, planes = _measured(sampler, given, settings)
    sensor = Sensor.of(noise, sampler.layout)
    if settings.defects == "remove" and noise.pattern:
        sensor = sensor.without(
            estimated_pattern(replace(sampler, sensor=sensor), noise)
        )
    if planes is None:
        return Channel(noise, sensor)
    runs = [p.ravel()[: p.size // _RUN * _RUN].reshape(-1, _RUN) for p in planes]
    means = np.concatenate([np.empty((0, _RUN)), *runs]).mean(axis=1)
    levels = np.sort(means[np.isfinite(means)])
    levels = levels[:: max(len(levels) // _LEVELS, 1)].copy()
    return Channel(noise, sensor, change_rate_of(planes), levels)


def _measured(
    sampler: Sampler, given: NoiseModel | None, settings: Settings
) -> tuple[NoiseModel, Sequence[Array] | None]:
    """Return a channel's model, completed from the data, and any planes read for that."""
    if given is None:
        survey = Survey(sampler)
        return survey.fitted(str(settings.noise)), survey.sample.planes
    sampler = replace(sampler, sensor=Sensor.of(given, sampler.layout))
    wants_pattern = settings.defects == "remove" and sampler.layout.stack_axes
    if not (wants_pattern or given.camera_mapped):
        return given, sampler.spread()[1] if given.signal_dependent else None
    survey = Survey(sampler)
    if given.camera_mapped:
        given = survey.completed(given)
    if wants_pattern:
        given = replace(given, pattern=survey.pattern())
    return given, survey.sample.planes
