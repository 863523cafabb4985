"""Sets up the multiscale test for a whole image: noise models and thresholds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mind.base.arrays import Array, Region
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.dictionaries import Dictionary
from napari_mind.estimation.constraint.confidence import ChannelCriterion, ConfidenceSet
from napari_mind.estimation.deconvolution.parameters import DeconvolutionParameters
from napari_mind.learned.model import Network
from napari_mind.noise.defects import REMOVABLE, isolated_pixels
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.validity import find_invalid
from napari_mind.pipeline.calibration import calibrated
from napari_mind.pipeline.channel_noise import channel_noises
from napari_mind.pipeline.learning.outcome import ModelFit
from napari_mind.pipeline.sensor import Sensor
from napari_mind.scheduling.grid import corner
from napari_mind.settings.fields import Settings

# A weak hot pixel on a bright structure cannot be told from a spot, so it stays in the data.
# With `defects="remove"`, the bound for a single pixel is therefore wider by this share.
_DEFECT_TAIL = 0.6


@dataclass(frozen=True)
class ImageCriteria:
    """The criterion and the sensor of each channel of an image."""

    layout: Layout
    channels: tuple[ChannelCriterion, ...]
    sensors: tuple[Sensor, ...]
    removes_defects: bool
    #: One for each channel, if the image is deconvolved.
    deconvolution: tuple[DeconvolutionParameters, ...] = ()
    #: The outcome of testing the learned model on each channel, if a model is given.
    model_fits: tuple[ModelFit, ...] = ()

    @classmethod
    def of(
        cls,
        source: Source,
        layout: Layout,
        settings: Settings,
        monitor: Monitor,
        all_volumes: bool = False,
        dictionary: Dictionary | None = None,
    ) -> "ImageCriteria":
        """Fit and calibrate. Alpha holds for each volume, or for `all_volumes` at once."""
        shape = layout.volume_shape
        dictionary = dictionary or settings.dictionary_for(shape)
        volumes = math.prod(layout.shape) // math.prod(shape) if all_volumes else 1
        remove, channels, sensors = settings.defects == "remove", [], []
        noises = channel_noises(source, layout, settings, monitor)
        for noise, sensor, planes in noises:
            correlation = noise.correlation_along(layout.joint_letters)
            threshold = settings.threshold or calibrated(
                shape, dictionary, settings.alpha, monitor, correlation, volumes
            )
            criterion = ChannelCriterion(dictionary, noise, correlation, threshold)
            criterion = _for_sample(criterion, planes, _DEFECT_TAIL * remove)
            channels.append(_for_axes(criterion, layout, remove))
            sensors.append(sensor)
        return cls(layout, tuple(channels), tuple(sensors), remove)

    def for_part(self, part: Layout, region: Region) -> "ImageCriteria":
        """Return the same models and thresholds for a region, whose layout is `part`."""
        channels, sensors, deconvolution, fits = (
            [],
            [],
            list[DeconvolutionParameters](),
            list[ModelFit](),
        )
        for position in part.channels():
            at = list(corner(region))
            for axis, offset in zip(part.channel_axes, position, strict=True):
                at[axis] += offset
            number = self.layout.channel_at(at)
            channels.append(
                _for_axes(self.channels[number], part, self.removes_defects)
            )
            sensors.append(self.sensors[number].part(region))
            deconvolution += self.deconvolution[number : number + 1]
            fits += self.model_fits[number : number + 1]
        return ImageCriteria(
            part,
            tuple(channels),
            tuple(sensors),
            self.removes_defects,
            tuple(deconvolution),
            tuple(fits),
        )

    def network_at(self, window: Region) -> Network | None:
        if not self.model_fits:
            return None
        return self.model_fits[self.layout.channel_at(corner(window))].network

    def deconvolution_at(self, window: Region) -> DeconvolutionParameters | None:
        return (
            self.deconvolution[self.layout.channel_at(corner(window))]
            if self.deconvolution
            else None
        )

    def confidence_set(
        self,
        window: Region,
        block: Array,
        dtype: type = np.float32,
        flat_is_data: bool = False,
    ) -> ConfidenceSet | None:
        """Return the set around a window's corrected data, or None if it has no noise.

        Constant areas are taken as padding or saturation, unless `flat_is_data`.
        """
        layout, number = self.layout, self.layout.channel_at(corner(window))
        criterion, sensor = self.channels[number], self.sensors[number].part(window)
        raw = layout.to_volume(block)
        missing = ~np.isfinite(raw)
        if not flat_is_data:
            invalid = np.logical_or(*find_invalid(layout.to_planes(block)))
            missing = layout.to_volume(layout.to_block(invalid, block.shape))
        if criterion.noise.kind == "none" or missing.all():
            return None
        block = sensor.corrected(block)
        factor = sensor.factor(block, criterion.law, layout.plane_axes)
        if self.removes_defects:
            block = np.where(layout.from_volume(missing), np.nan, block)
            self._remove_isolated_pixels(block, criterion, factor)
        volume = layout.to_volume(block)
        if missing.any():
            volume = np.where(missing, raw, volume)
        factor = None if factor is None else layout.to_volume(factor)
        origin = layout.of_joint(corner(window))
        return ConfidenceSet(criterion, volume, missing, origin, factor, dtype)

    def _remove_isolated_pixels(
        self, block: Array, criterion: ChannelCriterion, factor: Array | None
    ) -> None:
        planes = self.layout.to_planes(block).astype(np.float64)
        deviations = (
            np.sqrt(self.layout.to_planes(factor)) if factor is not None else None
        )
        for number, plane in enumerate(planes):
            deviation = 1.0 if deviations is None else deviations[number]
            isolated = isolated_pixels(
                plane, criterion.stabiliser, REMOVABLE, deviation
            )
            plane[isolated.at] = isolated.around
        axes = self.layout.plane_axes
        view = np.moveaxis(block, axes, range(-len(axes), 0))
        view[...] = planes.reshape(view.shape)

    @property
    def noise(self) -> tuple[NoiseModel, ...]:
        return tuple(criterion.noise for criterion in self.channels)

    @property
    def thresholds(self) -> tuple[float, ...]:
        return tuple(criterion.threshold for criterion in self.channels)


def _for_sample(
    criterion: ChannelCriterion, planes: Sequence[Array], least_tail: float
) -> ChannelCriterion:
    """Add the allowance for the noise's non-Gaussian tail to a criterion.

    Local means of the sample stand in for the true intensities.
    """
    runs = [p.ravel()[: p.size // 16 * 16].reshape(-1, 16).mean(axis=1) for p in planes]
    means = np.concatenate([np.empty(0), *runs])
    excess = max(least_tail, criterion.noise.tail)
    if criterion.noise.kind != "none" and np.isfinite(means).any():
        means = means[np.isfinite(means)]
        excess = max(
            excess, criterion.stabiliser.tail_excess(means, criterion.threshold)
        )
        darkest = float(criterion.law.variance(np.quantile(means, [0.1]))[0])
        criterion = replace(criterion, least_variance=darkest)
    return replace(criterion, tail_excess=excess)


def _for_axes(
    criterion: ChannelCriterion, layout: Layout, removed: bool
) -> ChannelCriterion:
    """Return the criterion with the noise's correlation along these joint axes.

    A fixed pattern can be removed only approximately. So the test allows for the case that
    all of it is left in the data.
    """
    noise, shared = criterion.noise, []
    if removed and noise.pattern:
        least = criterion.least_variance or float(np.median(noise.sigma)) ** 2
        for deviation, letter in zip(
            noise.pattern, " " + layout.plane_letters, strict=True
        ):
            axes = [
                place
                for place, axis in enumerate(layout.joint)
                if axis not in layout.plane_axes or layout.axes[axis] == letter
            ]
            shared.append((deviation**2 / least, tuple(axes)))
    correlation = noise.correlation_along(layout.joint_letters)
    return replace(criterion, correlation=correlation, shared=tuple(shared))
