"""Learns a model: sample the images, split their noise, train, and score on held-out pixels.

The constants here were chosen by hand, unless a comment gives a formula. "Learning" in
docs/benchmarks.md has the scores and the times that they lead to.
"""

import importlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.axes import Layout
from napari_mind.core.execution import for_each
from napari_mind.core.monitor import Monitor
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.denoising.learning.crops import crops, obstacle
from napari_mind.denoising.learning.examples import Example, example
from napari_mind.denoising.learning.model import MOST_CHANNELS, LearnedModel, Network
from napari_mind.denoising.learning.network import Predictor
from napari_mind.denoising.learning.scoring import Score, default_error, held_out
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import doubts
from napari_mind.running.task import Result

#: If there are more images than this, only this many are read, evenly spread over the list.
MOST_IMAGES = 16
# The least size of a crop in pixels, by the number of joint axes.
_EDGES = {2: (128, 128), 3: (24, 96, 96), 4: (8, 8, 48, 48)}
# The number of pixels in all splits together. The first figure is per second of the time
# limit, and making that many takes a sixth of the limit on two cores. The second is the
# maximum, which takes 350 MB of memory.
_PIXELS_PER_SECOND, _MOST_PIXELS = 100_000, 12_000_000
# The least and the greatest number of noise splits of each crop. A target has 1 / 0.2 times
# the data's variance. So the mean of n targets has 4 / n more variance than the data, which
# is a third for n = 12.
_FEWEST_SPLITS, _MOST_SPLITS = 4, 12
# Training ends once it has seen each pixel this many times, or when this share of the time
# limit is used. The remaining time is for scoring.
_EPOCHS, _TRAINING_ENDS = 80, 0.93
# The share of each crop's splits that are used for scoring.
_SCORED = 1 / 3
# The least improvement, in dB, for which a network is used. It is 0.5% of the squared error.
# Less is not worth a run that takes about twice as long.
_LEAST_IMPROVEMENT = 0.02
_SEED = 0


class _Image(NamedTuple):
    prepared: Prepared
    criteria: ImageCriteria


@dataclass
class _Schedule:
    """Tells how far the training has come, from 0 to 1.

    It counts iterations. If they would not finish before the deadline, it uses the clock.
    """

    iterations: int
    deadline: float
    monitor: Monitor
    _began: float = 0.0

    def __call__(self, iteration: int) -> float:
        self.monitor.checkpoint()
        now = time.monotonic()
        if iteration <= 1:  # The first iteration is slow, since PyTorch sets itself up.
            self._began = now
        late = (now - self._began) / (self.deadline - self._began or 1)
        # A slow start alone must not change the result. So the clock takes over only when it
        # is ahead of the iterations by a margin.
        done = max(
            iteration / self.iterations, 1 if now >= self.deadline else 1.1 * late - 0.1
        )
        self.monitor.progress("learning", min(int(100 * done), 100), 100)
        return done


def import_training() -> ModuleType:
    """Import the training module, or say how to install PyTorch, which it needs."""
    try:
        importlib.import_module("torch")
    except ImportError as error:
        raise ImportError(
            'Learning needs PyTorch: pip install "napari-mind[learn]".'
        ) from error
    return importlib.import_module("napari_mind.denoising.learning.training")


def evenly_chosen(items: Sequence[Any]) -> list[Any]:
    count = min(len(items), MOST_IMAGES)
    return [items[(2 * n + 1) * len(items) // (2 * count)] for n in range(count)]


def require_learnable(layouts: Sequence[Layout]) -> None:
    """Refuse images that one model cannot serve, and a computer that cannot train."""
    if not layouts:
        raise ValueError("There is no image to learn from.")
    for layout in layouts:
        if cause := obstacle(layout):
            raise ValueError(f"Cannot learn from this image: {cause}.")
    for what, values in {
        "joint axes": [layout.joint_letters for layout in layouts],
        "number of channels": [str(len(layout.channels())) for layout in layouts],
    }.items():
        if len(kinds := dict.fromkeys(values)) > 1:
            raise ValueError(
                f"The images differ in their {what} ({' and '.join(kinds)}). Learn one "
                "model for each kind."
            )
    if (channels := len(layouts[0].channels())) > MOST_CHANNELS:
        raise ValueError(
            f"A model holds up to {MOST_CHANNELS} channels, not {channels}."
        )
    import_training()


def learn_model(
    images: Sequence[Prepared], seconds: float, end: float, monitor: Monitor
) -> Result[LearnedModel]:
    """Learn from images of one kind, until about the time `end` of `time.monotonic`.

    `seconds` is the whole time limit, which sets how many pixels are sampled.
    """
    if all(noise.kind == "none" for image in images for noise in image.noise):
        raise ValueError("No noise was found, so there is nothing to learn.")
    fitted = [
        _Image(image, ImageCriteria.uncalibrated(image, monitor)) for image in images
    ]
    channels, networks = len(images[0].channels), []
    for channel in range(channels):
        pixels = min(_PIXELS_PER_SECOND * seconds / channels, _MOST_PIXELS)
        left = (end - time.monotonic()) / (channels - channel)
        deadline = time.monotonic() + _TRAINING_ENDS * left
        networks.append(_network(fitted, channel, pixels, deadline, monitor))
    said = [text for image in images for text in doubts(image.noise, images[0].names)]
    model = LearnedModel(tuple(networks), images[0].layout.joint_letters)
    return Result(model, model.summary(), list(dict.fromkeys(said)))


def _network(
    images: Sequence[_Image],
    channel: int,
    pixels: float,
    deadline: float,
    monitor: Monitor,
) -> Network:
    axes = len(images[0].criteria.layout.joint)
    each = pixels / _FEWEST_SPLITS / len(images)
    weights = import_training().pretrained_weights(axes > 2)
    volumes = [
        volume
        for image, criteria in images
        for volume in crops(image, criteria, channel, _EDGES[axes], each, monitor)
    ]
    if not volumes:
        return Network(weights.astype("<f2").tobytes(), 0.0, 0.0)
    size, rng = sum(one.measured.size for one in volumes), np.random.default_rng(_SEED)
    examples = _examples(volumes, pixels / size, monitor)
    hidden = [held_out(volume.measured.shape, rng) for volume in volumes]
    shown = [
        one
        for splits, mask in zip(examples, hidden, strict=True)
        for one in _on(splits, ~mask)
    ]
    iterations = math.ceil(
        _EPOCHS * size / (import_training().BATCH * import_training().EDGE ** 2)
    )
    weights = import_training().train(
        weights, shown, _Schedule(iterations, deadline, monitor), rng
    )
    # If the training diverged, the network is not used, but its file must still be valid.
    packed = np.nan_to_num(weights.astype("<f2"))
    predictor = Predictor.of(packed.astype(np.float32), axes > 2)
    tasks = [(predictor, *pair) for pair in zip(examples, hidden, strict=True)]
    scores, errors = zip(*for_each(_scored, tasks, monitor, "scoring"), strict=True)
    return Network(
        packed.tobytes(), *_share_and_improvement(Score.total(scores), sum(errors))
    )


def _examples(
    volumes: Sequence[NoisyVolume], room: float, monitor: Monitor
) -> list[list[Example]]:
    """Split each crop's noise into input and target, as often as there is `room` for."""
    splits = min(max(int(room), _FEWEST_SPLITS), _MOST_SPLITS)
    tasks = [
        (volume, (_SEED, number, split))
        for number, volume in enumerate(volumes)
        for split in range(splits)
    ]
    made = for_each(example, tasks, monitor, "making examples")
    return [made[start : start + splits] for start in range(0, len(made), splits)]


def _on(examples: Sequence[Example], pixels: Array) -> list[Example]:
    return [one._replace(weight=one.weight * pixels) for one in examples]


def _scored(
    predictor: Predictor, splits: Sequence[Example], hidden: Array, monitor: Monitor
) -> tuple[Score, float]:
    """Return the score on the held-out pixels, and the default's error there."""
    splits = _on(splits[: max(round(_SCORED * len(splits)), 2)], hidden)
    corrections = [predictor.correction(one.maps, monitor) for one in splits]
    return Score.of(splits, corrections), len(splits) * default_error(*splits[:2])


def _share_and_improvement(score: Score, error: float) -> tuple[float, float]:
    share = score.best_share()
    improvement = 10 * math.log10(1 + score.saved(share) / error) if error > 0 else 0.0
    return (
        (share, round(improvement, 2))
        if improvement >= _LEAST_IMPROVEMENT
        else (0.0, 0.0)
    )
