"""Fits or completes the noise model of each channel of an image."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.pattern import estimated_pattern
from napari_mind.pipeline.sampling import Sampler
from napari_mind.pipeline.sensor import Sensor
from napari_mind.pipeline.survey import Survey
from napari_mind.settings.fields import Settings


class ChannelNoise(NamedTuple):
    """A channel's noise model, and what it says about each pixel of the image."""

    model: NoiseModel
    sensor: Sensor
    #: The crops that were read. A given model may need none.
    planes: Sequence[Array]


def channel_noises(
    source: Source,
    layout: Layout,
    settings: Settings,
    monitor: Monitor,
) -> Iterator[ChannelNoise]:
    """Yield the noise of each of `layout.channels()`."""
    positions = layout.channels()
    given = settings.given_noise(len(positions)) or [None] * len(positions)
    for number, position in enumerate(positions):
        monitor.progress("measuring the noise", number, len(positions))
        sampler = Sampler(source, layout, position, monitor)
        noise, planes = _measured(sampler, given[number], settings)
        sensor = Sensor.of(noise, layout)
        if settings.defects == "remove" and noise.pattern:
            pattern = estimated_pattern(replace(sampler, sensor=sensor), noise)
            sensor = sensor.without(pattern)
        yield ChannelNoise(noise, sensor, planes)


def _measured(
    sampler: Sampler, given: NoiseModel | None, settings: Settings
) -> tuple[NoiseModel, Sequence[Array]]:
    """Return a channel's model, completed from the data, and the planes read for that."""
    if given is None:
        survey = Survey(sampler)
        return survey.fitted(str(settings.noise)), survey.sample.planes
    sampler = replace(sampler, sensor=Sensor.of(given, sampler.layout))
    wants_pattern = settings.defects == "remove" and sampler.layout.stack_axes
    if not (wants_pattern or given.camera_mapped):
        return given, sampler.spread()[1] if given.signal_dependent else []
    survey = Survey(sampler)
    if given.camera_mapped:
        given = survey.completed(given)
    if wants_pattern:
        given = replace(given, pattern=survey.pattern())
    return given, survey.sample.planes
