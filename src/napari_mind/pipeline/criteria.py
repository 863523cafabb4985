"""Sets up the multiscale test for a whole image: noise models and thresholds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mind.base.arrays import Array, Region, Shape
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source
from napari_mind.estimation.confidence import ChannelCriterion, ConfidenceSet
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline.calibration import calibrated
from napari_mind.pipeline.sampling import sample_planes
from napari_mind.scheduling.grid import corner
from napari_mind.settings.fields import Settings


@dataclass(frozen=True)
class ImageCriteria:
    """One criterion for each channel of an image."""

    layout: Layout
    channels: tuple[ChannelCriterion, ...]

    @classmethod
    def of(
        cls,
        source: Source,
        layout: Layout,
        settings: Settings,
        monitor: Monitor,
        all_volumes: bool = False,
    ) -> "ImageCriteria":
        """Fit and calibrate. Alpha holds for each volume, or for `all_volumes` at once."""
        shape, positions = layout.volume_shape, layout.channels()
        dictionary = settings.dictionary_for(shape)
        given = settings.given_noise(len(positions))
        volumes = math.prod(layout.shape) // math.prod(shape) if all_volumes else 1
        channels = []
        for number, position in enumerate(positions):
            noise, planes = given[number] if given else None, []
            if noise is None or noise.gain or noise.curve:
                monitor.progress("measuring the noise", number, len(positions))
                planes = sample_planes(source, layout, position, monitor)
            if noise is None:
                noise = fit_noise(planes, layout.plane_letters, str(settings.noise))
            _require_fitting_map(noise, layout.shape)
            correlation = noise.correlation_along(layout.joint_letters)
            threshold = settings.threshold or calibrated(
                shape, dictionary, settings.alpha, monitor, correlation, volumes
            )
            criterion = ChannelCriterion(dictionary, noise, correlation, threshold)
            channels.append(_with_tail_excess(criterion, planes))
        return cls(layout, tuple(channels))

    def for_part(self, part: Layout, first: Shape) -> "ImageCriteria":
        """Return the same models and thresholds for the part that starts at `first`."""
        channels = []
        for position in part.channels():
            at = list(first)
            for axis, step in zip(part.channel_axes, position, strict=True):
                at[axis] += step
            whole = self.channels[self.layout.channel_at(at)]
            correlation = whole.noise.correlation_along(part.joint_letters)
            channels.append(replace(whole, correlation=correlation))
        return ImageCriteria(part, tuple(channels))

    def confidence_set(
        self, window: Region, volume: Array, missing: Array, dtype: type = np.float32
    ) -> ConfidenceSet | None:
        """Return the set around a window's volume, or None if it has no noise."""
        layout = self.layout
        criterion = self.channels[layout.channel_at(corner(window))]
        if criterion.noise.kind == "none" or missing.all():
            return None
        deviation = None
        if criterion.noise.mapped:
            deviation = layout.to_volume(
                np.broadcast_to(criterion.noise.sigma, layout.shape)[window]
            )
        origin = layout.of_joint(corner(window))
        return ConfidenceSet(criterion, volume, missing, origin, deviation, dtype)

    @property
    def noise(self) -> tuple[NoiseModel, ...]:
        return tuple(criterion.noise for criterion in self.channels)

    @property
    def thresholds(self) -> tuple[float, ...]:
        return tuple(criterion.threshold for criterion in self.channels)


def _with_tail_excess(
    criterion: ChannelCriterion, planes: Sequence[Array]
) -> ChannelCriterion:
    """Add the tail excess, taking local means of the sample for the true intensities."""
    runs = [p.ravel()[: p.size // 16 * 16].reshape(-1, 16).mean(axis=1) for p in planes]
    means = np.concatenate([np.empty(0), *runs])
    if criterion.noise.kind == "none" or not np.isfinite(means).any():
        return criterion
    excess = criterion.stabiliser.tail_excess(
        means[np.isfinite(means)], criterion.threshold
    )
    return replace(criterion, tail_excess=excess)


def _require_fitting_map(noise: NoiseModel, shape: Shape) -> None:
    try:
        np.broadcast_to(noise.sigma, shape)
    except ValueError:
        raise ValueError(
            f"The map of sigma has the shape {np.shape(noise.sigma)}, which does not "
            f"broadcast to the image's, {shape}."
        ) from None
