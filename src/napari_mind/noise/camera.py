"""Measures a camera's maps from dark frames, and checks them against an image."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.settings import CAMERA
from napari_mind.noise.blocks import FEWEST_BLOCKS, Blocks
from napari_mind.noise.groups import measure_groups
from napari_mind.noise.model import NoiseModel
from napari_mind.noise.sample import Sample

# At most this many dark frames are read. The offset's error is then a sixteenth of the read
# noise, and the variance's is 9%. The least number of frames is a judgement.
_MOST_FRAMES, _FEWEST_FRAMES = 256, 5
# A pixel's variance is drawn towards the median one, as if by this many more frames. It is a
# judgement, which matters only if there are few frames.
_PRIOR_FRAMES = 4
# The gain is raised if the image's is higher by the first ratio, which is twice the least error
# of a group's variance. The user is warned from the second ratio on, which is a judgement.
_RAISED_FROM, _WARNED_FROM = 1.04, 1.12
# The read noise is raised if it is too low by this many standard errors. Chance reaches that in
# about 1 of 700 images, if the pixels are independent.
_CLEAR_ERRORS = 3
# The least gain, and the least signal that is used to fit it, as shares of the read noise. They
# only keep the gain positive and the division safe.
_LEAST_GAIN, _LEAST_SIGNAL = 1e-3, 0.1


def from_dark(frames: Any, gain: float = 0.0) -> NoiseModel:
    """Return maps of offset and read noise, from frames of (T, Y, X) without light."""
    if frames.ndim != 3 or len(frames) < _FEWEST_FRAMES:
        raise ValueError(
            f"Dark frames must be one stack of at least {_FEWEST_FRAMES} frames of one "
            f"channel, and these have the shape {tuple(frames.shape)}."
        )
    count, first = min(len(frames), _MOST_FRAMES), np.asarray(frames[0], np.float64)
    total, squares = np.zeros((2, *first.shape))
    for number in range(1, count):
        change = np.asarray(frames[number]) - first
        total += change
        squares += np.square(change)
    squares -= np.square(total) / count
    if not np.isfinite(squares).all() or not (
        typical := np.median(squares) / (count - 1)
    ):
        raise ValueError("The dark frames have missing pixels, or show no noise.")
    variance = (squares + _PRIOR_FRAMES * typical) / (count - 1 + _PRIOR_FRAMES)
    # The offset's own error is noise in the corrected image too.
    read_noise = np.sqrt(variance * (1 + 1 / count))
    return NoiseModel(gain=gain, offset=first + total / count, read_noise=read_noise)


def complete_camera(
    camera: NoiseModel, sample: Sample, extras: Sequence[Array]
) -> NoiseModel:
    """Fit a missing gain, and raise the maps if the image is noisier than they say.

    `extras` has, for each plane of the corrected sample, its pixels' variances of read
    noise minus their mean.
    """
    ratios = {"read noise": _read_noise_ratio(sample, extras)}
    camera = replace(
        camera, read_noise=camera.read_noise * math.sqrt(ratios["read noise"])
    )
    gain, uniform_noise = _fitted_gain(sample, camera.uniform()), camera.uniform()
    if camera.lacks_gain:
        if gain is None:
            raise ValueError(
                "The gain cannot be fitted: the image is very small, or darker than the "
                "camera's offset. Check that the dark frames belong to it, or give the gain."
            )
        camera = replace(camera, gain=gain)
    elif gain and gain > _RAISED_FROM * uniform_noise.gain:
        ratios["photon noise"] = gain / uniform_noise.gain
        camera = replace(camera, gain=camera.gain * gain / uniform_noise.gain)
    raised = [
        f"its {name} is {math.sqrt(ratio):.2f} times"
        for name, ratio in ratios.items()
        if ratio > _WARNED_FROM
    ]
    if not raised:
        return camera
    return replace(
        camera,
        doubt=f"{' and '.join(raised)} what the camera's maps say, so they were raised. "
        "Measure them again, with this image's exposure and readout mode",
    )


def _read_noise_ratio(sample: Sample, extras: Sequence[Array]) -> float:
    """Return how much noisier the noisy pixels are than their map says, or 1 if unsure.

    The specimen is independent of the map, so it does not bias this slope.
    """
    squares, predicted = [np.empty(0)], [np.empty(0)]
    for plane, extra in zip(sample.differences(), extras, strict=True):
        found = np.square(plane[:, 1:-1] - (plane[:, :-2] + plane[:, 2:]) / 2)
        wanted = extra[:, 1:-1] + (extra[:, :-2] + extra[:, 2:]) / 4
        squares.append(found[np.isfinite(found)])
        predicted.append(wanted[np.isfinite(found)])
    found, wanted = np.concatenate(squares), np.concatenate(predicted)
    if not len(wanted) or not np.ptp(wanted):
        return 1.0
    products = (wanted - wanted.mean()) * (found - found.mean()) / wanted.var()
    slope, error = products.mean(), products.std() / math.sqrt(len(found))
    return float(slope) if slope > 1 + _CLEAR_ERRORS * error else 1.0


def _fitted_gain(sample: Sample, uniform_noise: NoiseModel) -> float | None:
    """Return the gain, given the offset and the read noise, or None if it is unknown."""
    if not sample.planes or len(blocks := Blocks.of(sample)) < FEWEST_BLOCKS:
        return None
    groups = measure_groups(blocks.usable(), ((), ()))
    signal, shot = (
        groups.intensity - uniform_noise.offset,
        groups.variance - uniform_noise.read_noise**2,
    )
    if (signal < -uniform_noise.read_noise).all():
        return None
    # In a dark image any gain will do, and a small one leaves only the read noise.
    least, lit = (
        _LEAST_GAIN * uniform_noise.read_noise,
        signal > _LEAST_SIGNAL * uniform_noise.read_noise,
    )
    if not lit.any():
        return least
    weights = (signal / np.square(groups.variance * groups.error))[lit]
    return max(float(weights @ shot[lit] / (weights @ signal[lit])), least)


def camera_model(given: Mapping[str, Any], dark: Any = None) -> NoiseModel | None:
    """Return the noise model for the `CAMERA` values and the dark frames, if any are given."""
    values = {name: given[name] for name in CAMERA if name in given}
    if dark is not None:
        if values.keys() - {"gain"}:
            raise ValueError(
                "Dark frames give the offset and the read noise. Leave those out."
            )
        return from_dark(dark, **values)
    if values and not values.get("gain"):
        cause = "A camera's offset and read noise need its gain too."
        raise ValueError(Notice(cause, Remedy.GIVE_GAIN))
    return NoiseModel(**values) if values else None
