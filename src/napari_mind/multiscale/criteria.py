"""Sets up the multiscale test for a whole image: noise models and thresholds."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.axes import Layout
from napari_mind.core.monitor import Monitor
from napari_mind.core.settings import Settings
from napari_mind.multiscale.calibration import calibrated_threshold
from napari_mind.multiscale.choices import dictionary_for
from napari_mind.multiscale.confidence import ChannelCriterion, ConfidenceSet
from napari_mind.multiscale.dictionaries import Dictionary
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.window import Window

# A weak hot pixel on a bright structure cannot be told from a spot, so it stays in the data.
# With `defects="remove"`, the bound for a single pixel is therefore wider by this share.
_DEFECT_TAIL = 0.6


@dataclass(frozen=True)
class ImageCriteria:
    """The criterion of each channel of an image. It holds no pixels."""

    layout: Layout
    settings: Settings
    channels: tuple[ChannelCriterion, ...]

    @classmethod
    def of(
        cls,
        image: Prepared,
        monitor: Monitor,
        all_volumes: bool = False,
        dictionary: Dictionary | None = None,
    ) -> "ImageCriteria":
        """Calibrate. Alpha holds for each volume, or for `all_volumes` at once."""
        layout = image.layout
        settings = image.settings
        shape = image.layout.volume_shape
        dictionary = dictionary or dictionary_for(settings, shape)
        volumes = math.prod(layout.shape) // math.prod(shape) if all_volumes else 1
        remove, channels = settings.removes_defects, []
        for channel in image.channels:
            correlation = channel.noise.correlation_along(layout.joint_letters)
            threshold = settings.threshold or calibrated_threshold(
                shape, dictionary, settings.alpha, monitor, correlation, volumes
            )
            criterion = ChannelCriterion(
                dictionary, channel.noise, correlation, threshold
            )
            criterion = _for_levels(
                criterion, channel.levels, _DEFECT_TAIL if remove else 0
            )
            channels.append(_for_axes(criterion, layout, remove))
        return cls(layout, settings, tuple(channels))

    @classmethod
    def uncalibrated(cls, image: Prepared, monitor: Monitor) -> "ImageCriteria":
        """Return criteria for work that needs the confidence sets' data, but not their test."""
        settings = replace(image.settings, threshold=5.0, dictionary="dyadic-cubes")
        return cls.of(replace(image, settings=settings), monitor)

    def for_part(self, part: Prepared, region: Region) -> "ImageCriteria":
        """Return the same models and thresholds for the `part` of the image in a region."""
        layout, removed = part.layout, self.settings.removes_defects
        channels = [self.channels[number] for number in self.layout.channels_in(region)]
        return ImageCriteria(
            layout,
            part.settings,
            tuple(_for_axes(one, layout, removed) for one in channels),
        )

    def confidence_set(
        self,
        window: Window,
        dtype: type = np.float32,
        tests_hot: bool = True,
        tests_saturated: bool = True,
    ) -> ConfidenceSet | None:
        """Return the set around a window, or None if it has no noise."""
        criterion = self.channels[window.number]
        clipped = window.plateaus if tests_saturated else window.saturated
        if criterion.noise.kind == "none" or (window.missing | clipped).all():
            return None
        return ConfidenceSet(criterion, window, dtype, tests_hot, tests_saturated)

    @property
    def noise(self) -> tuple[NoiseModel, ...]:
        return tuple(criterion.noise for criterion in self.channels)

    @property
    def thresholds(self) -> tuple[float, ...]:
        return tuple(criterion.threshold for criterion in self.channels)


def _for_levels(
    criterion: ChannelCriterion, levels: Array, least_tail: float
) -> ChannelCriterion:
    """Add the allowance for the noise's non-Gaussian tail at these intensities."""
    excess = max(least_tail, criterion.noise.tail)
    if criterion.noise.kind != "none" and len(levels):
        excess = max(
            excess, criterion.stabiliser.tail_excess(levels, criterion.threshold)
        )
        darkest = float(criterion.uniform_noise.variance(np.quantile(levels, [0.1]))[0])
        criterion = replace(criterion, least_variance=darkest)
    return replace(criterion, tail_excess=excess)


def _for_axes(
    criterion: ChannelCriterion, layout: Layout, removed: bool
) -> ChannelCriterion:
    """Return the criterion with the noise's correlation and offsets along these joint axes.

    Offsets of lines, and a fixed pattern, can be removed only approximately. So the test allows
    for the case that all of them are left in the data.
    """
    noise, joint = criterion.noise, layout.joint
    stack = tuple(n for n, axis in enumerate(joint) if axis not in layout.plane_axes)
    lines, left = (defaultdict[Shape, float](float) for _ in range(2))
    if len(layout.plane_axes) == 2:
        pixels, *fixed = noise.pattern or (0, 0, 0)
        left[stack] += pixels**2 * removed
        for axis, still, anew in zip(
            layout.plane_axes, fixed, noise.lines or (0, 0), strict=True
        ):
            along = tuple(n for n, own in enumerate(joint) if own == axis)
            (left if removed else lines)[stack + along] += still**2
            lines[along] += anew**2
    least = criterion.least_variance or float(np.median(noise.sigma)) ** 2
    found = [*lines.items(), *left.items()]
    whole_planes = set(layout.plane_axes) <= set(joint)
    return replace(
        criterion,
        correlation=noise.correlation_along(layout.joint_letters),
        shared=tuple((v / least, axes) for axes, v in found if v and least),
        lines=tuple((v, axes) for axes, v in lines.items() if v and whole_planes),
    )
