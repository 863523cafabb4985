"""The stages that turn one noisy tile into the default result, in their order.

docs/method.md describes each stage, and docs/ablation.md has what each is worth.
"""

from functools import partial

import numpy as np

from napari_mind.core.arrays import Array, Region
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.dynamic_range import filtered_by_range
from napari_mind.denoising.filter.equalisation import equalise_variance
from napari_mind.denoising.filter.filtering import (
    apply_detail_network,
    shrink_steerable_pyramid,
)
from napari_mind.denoising.filter.lines import remove_line_offsets
from napari_mind.denoising.filter.low_rank import denoise_low_rank
from napari_mind.denoising.filter.motion import NO_MOTION, estimate_motion
from napari_mind.denoising.filter.outliers import limit_outliers
from napari_mind.denoising.filter.single_frames import mix_in_single_frames
from napari_mind.denoising.filter.volume import (
    Denoised,
    Extension,
    NoisyVolume,
    Variance,
)
from napari_mind.denoising.learning.model import Network
from napari_mind.denoising.learning.network import apply_learned_model
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.multiscale.constraint import Constraint
from napari_mind.noise.validity import measured_box

# A strength above 1 multiplies the assumed noise variance by the strength to this power. It
# defines the setting's scale, on which the largest strength, 2, is 3.5 times the variance.
_STRENGTH_POWER = 1.8


def default_picture(
    confidence: ConfidenceSet,
    strength: float,
    monitor: Monitor,
    constraint: Constraint | None = None,
    model: Network | None = None,
) -> Array:
    """Return the picture of a confidence set's data. This is an estimator's `Denoiser`."""
    volume = NoisyVolume.of(confidence)
    return denoise_volume(volume, monitor, strength, model, constraint).picture


def denoise_volume(
    volume: NoisyVolume,
    monitor: Monitor,
    strength: float = 1.0,
    model: Network | None = None,
    constraint: Constraint | None = None,
) -> Denoised:
    """Denoise a volume of 1 to 4 axes. Only with a `constraint` is anything guaranteed."""
    box = measured_box(volume.missing)
    picture, data, factor = _unconstrained(volume.part(box), monitor, strength, model)
    if picture.shape != volume.measured.shape:
        # Padding takes no part, so it changes nothing.
        picture, data = (
            _placed(part, box, volume.measured) for part in (picture, data)
        )
        factor = _placed(factor, box, np.ones_like(data))
    if strength < 1:
        picture += (1 - strength) * (volume.measured - picture)
    if constraint:
        picture = constraint.enforce(picture, monitor)
    return Denoised(picture, data, factor)


def _unconstrained(
    volume: NoisyVolume, monitor: Monitor, strength: float, model: Network | None
) -> Denoised:
    data, factor = equalise_variance(volume)
    data = limit_outliers(data, factor, volume.uniform_noise)
    data = remove_line_offsets(data, factor, volume)
    factor = max(strength, 1) ** _STRENGTH_POWER * factor

    filtered = partial(_filtered, volume, monitor)
    picture = filtered_by_range(
        data, volume.variance_times(factor), volume.uniform_noise, filtered
    )
    if model:
        picture = apply_learned_model(
            model, Denoised(picture, data, factor), volume, monitor
        )
    return Denoised(picture, data, factor)


def _filtered(
    volume: NoisyVolume, monitor: Monitor, data: Array, variance: Variance
) -> Array:
    extension = Extension.of(data, volume.timed)
    planes = extension.planes(data, variance, volume.correlation)
    motion = estimate_motion(planes, monitor) if extension.movie else NO_MOTION
    registered = motion.undo(planes)
    result = shrink_steerable_pyramid(registered, monitor)
    result = apply_detail_network(result, registered, monitor)
    if extension.movie:
        result = denoise_low_rank(result, registered, monitor)
        result = mix_in_single_frames(motion.redo(result), planes, monitor)
    del planes, registered
    return extension.cropped(result.picture)


def _placed(part: Array | float, box: Region, whole: Array) -> Array:
    whole = whole.copy()
    whole[box] = part
    return whole
