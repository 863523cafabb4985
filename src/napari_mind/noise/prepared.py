"""An image with the noise of each channel. Its windows are every task's way to pixels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_mind.core.arrays import Array, Region, corner
from napari_mind.core.axes import Layout
from napari_mind.core.chunks import read
from napari_mind.core.last_check import guarded
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.core.sources import Source, as_source
from napari_mind.core.stack import Stack
from napari_mind.noise.doubts import DENOISED
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sampling import Sampler
from napari_mind.noise.sensor import Sensor
from napari_mind.noise.survey import Survey
from napari_mind.noise.validity import change_rate_of
from napari_mind.noise.window import Channel, Window

# A level is the mean of this many pixels in a row. A channel keeps about this many levels.
_RUN, _LEVELS = 16, 2000


@dataclass(frozen=True)
class Prepared:
    """A stack that is ready for any task."""

    stack: Stack
    settings: Settings
    layout: Layout
    #: One for each of `layout.channels()`.
    channels: tuple[Channel, ...]
    #: Whether windows have their hot pixels replaced.
    removes_defects: bool

    @classmethod
    def of(
        cls, stack: Stack, settings: Settings, layout: Layout, monitor: Monitor
    ) -> "Prepared":
        """Fit or complete the noise model of each channel."""
        stack, positions = replace(stack, data=as_source(stack)), layout.channels()
        given = _given_noise(settings, len(positions))
        channels = []
        for number, position in enumerate(positions):
            monitor.progress("measuring the noise", number, len(positions))
            sampler = Sampler(stack.data, layout, position, monitor)
            with guarded():
                channel = _channel(sampler, given[number], settings)
            if stack.record:
                channel = replace(channel, noise=replace(channel.noise, doubt=DENOISED))
            channels.append(channel)
        return cls(stack, settings, layout, tuple(channels), settings.removes_defects)

    @property
    def source(self) -> Source:
        return self.stack.data

    @property
    def noise(self) -> tuple[NoiseModel, ...]:
        return tuple(channel.noise for channel in self.channels)

    @property
    def names(self) -> list[str]:
        """The channels' names, where they are known."""
        return self.stack.channel_labels

    def require_noise(self) -> None:
        if all(model.kind == "none" for model in self.noise):
            raise ValueError(
                "The image shows no noise, so there is nothing to test against. Pass the raw "
                "data, or give sigma."
            )

    def read_from(self, source: Source) -> "Prepared":
        """Return the same image, with its pixels taken from a copy."""
        return replace(self, stack=replace(self.stack, data=source))

    def part(self, region: Region) -> "Prepared":
        """Return a crop with the whole image's noise, and with its own tiles."""
        stack, settings = self.stack.cropped(region), self.settings
        spacing = settings.spacing and self.layout.per_axis("spacing", settings.spacing)
        numbers = self.layout.channels_in(region)
        return replace(
            self,
            stack=stack,
            settings=replace(settings, tile=None, spacing=spacing),
            layout=Layout.of(stack.data.shape, settings.axes, settings.joint_axes),
            channels=tuple(self.channels[number].part(region) for number in numbers),
        )

    def window(self, region: Region, monitor: Monitor) -> Window:
        """Read a region that lies within one channel."""
        return next(self.windows([region], monitor))

    def windows(self, regions: Sequence[Region], monitor: Monitor) -> Iterator[Window]:
        """Read several regions. A chunk that they share is read once."""
        return map(self.window_maker(), regions, read(self.source, regions, monitor))

    def sampler(self, number: int, monitor: Monitor) -> Sampler:
        """Return the sampler of a channel's corrected pixels."""
        position, sensor = self.layout.channels()[number], self.channels[number].sensor
        return Sampler(self.source, self.layout, position, monitor, sensor)

    def window_maker(self) -> Callable[[Region, Array], Window]:
        """Return what makes windows. It holds no pixels, so it can be sent to workers."""
        return partial(_window, self.layout, self.channels, self.removes_defects)


def _given_noise(settings: Settings, channels: int) -> Sequence[NoiseModel | None]:
    """Return each channel's model, or None if it is to be fitted."""
    if settings.sigma:
        return [NoiseModel(sigma=settings.sigma)] * channels
    if isinstance(settings.noise, str):
        return [None] * channels
    if isinstance(settings.noise, NoiseModel):
        return [settings.noise] * channels
    if len(settings.noise) != channels:
        raise ValueError(
            f"There are {len(settings.noise)} noise models for {channels} channels. Give one "
            "for all, or one for each."
        )
    return settings.noise


def _window(
    layout: Layout,
    channels: Sequence[Channel],
    removes_defects: bool,
    region: Region,
    raw: Array,
) -> Window:
    channel = channels[layout.channel_at(corner(region))]
    return Window.of(layout, region, channel, raw, removes_defects)


def _channel(sampler: Sampler, given: NoiseModel | None, settings: Settings) -> Channel:
    noise, planes = _measured(sampler, given, settings)
    sensor = Sensor.of(noise, sampler.layout)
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
    wants_pattern = settings.removes_defects and sampler.layout.stack_axes
    if not (wants_pattern or given.camera_mapped):
        return given, sampler.spread()[1] if given.signal_dependent else None
    survey = Survey(sampler)
    if given.camera_mapped:
        given = survey.completed(given)
    if wants_pattern:
        given = replace(given, pattern=survey.pattern())
    return given, survey.sample.planes
