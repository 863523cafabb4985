"""Learns a model: sample the images, split their noise, train, and score on held-out pixels."""

import importlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.base.sources import Source, as_source
from napari_mind.estimation.denoiser.volume import NoisyVolume
from napari_mind.estimation.learning.examples import Example, example
from napari_mind.estimation.learning.network import Predictor
from napari_mind.estimation.learning.scoring import Score, default_error, held_out
from napari_mind.learned.model import MOST_CHANNELS, LearnedModel, Network
from napari_mind.pipeline.criteria import ImageCriteria
from napari_mind.pipeline.learning.crops import crops, in_parallel, obstacle
from napari_mind.pipeline.sentences import doubts
from napari_mind.settings.fields import Settings

#: Of more images than this, an evenly spread choice is read.
MOST_IMAGES = 16
# The crops' least edges, by the number of joint axes.
_EDGES = {2: (128, 128), 3: (24, 96, 96), 4: (8, 8, 48, 48)}
# The pixels of all splits together: so many for each second of the budget, which takes a sixth
# of it on two cores, and at most so many, which hold 350 MB.
_PIXELS_PER_SECOND, _MOST_PIXELS = 100_000, 12_000_000
# Each crop is split at least and at most this often. With the most, the targets' mean has a
# third more variance than the data.
_FEWEST_SPLITS, _MOST_SPLITS = 4, 12
# Training ends once it has seen each pixel this often, or at this share of the budget.
_EPOCHS, _TRAINING_ENDS = 80, 0.93
# Pixels of splits to score on, as a share of all.
_SCORED = 1 / 3
# A smaller gain in dB is not worth a run that takes twice as long.
_LEAST_GAIN = 0.02
_SEED = 0


class Learned(NamedTuple):
    model: LearnedModel
    #: The doubts about the images' noise.
    warnings: list[str]


class _Image(NamedTuple):
    source: Source
    criteria: ImageCriteria


@dataclass
class _Schedule:
    """Follows the steps, unless they would take longer than the time that is left."""

    steps: int
    deadline: float
    monitor: Monitor
    _began: float = 0.0

    def __call__(self, step: int) -> float:
        self.monitor.checkpoint()
        now = time.monotonic()
        if step <= 1:  # The first step is slow, since PyTorch sets itself up.
            self._began = now
        late = (now - self._began) / (self.deadline - self._began or 1)
        # A slow start alone must not change the result, so the clock leads only by a margin.
        done = max(step / self.steps, 1 if now >= self.deadline else 1.1 * late - 0.1)
        self.monitor.progress("learning", min(int(100 * done), 100), 100)
        return done


def training() -> ModuleType:
    """Return the module that needs PyTorch, or say how to get that."""
    try:
        importlib.import_module("torch")
    except ImportError as error:
        raise ImportError(
            'Learning needs PyTorch: pip install "napari-mind[learn]".'
        ) from error
    return importlib.import_module("napari_mind.estimation.learning.training")


def evenly_chosen(items: Sequence[Any]) -> list[Any]:
    count = min(len(items), MOST_IMAGES)
    return [items[(2 * n + 1) * len(items) // (2 * count)] for n in range(count)]


def learned(
    images: Sequence[tuple[Any, Settings]],
    seconds: float,
    monitor: Monitor,
    names: Sequence[str] = (),
) -> Learned:
    """Learn from images of one kind, each with its settings. `names` are the channels'."""
    end, sources = time.monotonic() + seconds, [as_source(data) for data, _ in images]
    layouts = [
        Layout.of(source.shape, settings.axes, settings.joint_axes)
        for source, (_, settings) in zip(sources, images, strict=True)
    ]
    channels = _channels_of(layouts)
    training()
    fitted = [
        # Nothing is tested against a threshold here, so none is calibrated.
        _Image(
            source,
            ImageCriteria.of(source, layout, replace(given, threshold=5), monitor),
        )
        for source, layout, (_, given) in zip(sources, layouts, images, strict=True)
    ]
    if all(noise.kind == "none" for image in fitted for noise in image.criteria.noise):
        raise ValueError("No noise was found, so there is nothing to learn.")
    networks = []
    for channel in range(channels):
        pixels = min(_PIXELS_PER_SECOND * seconds / channels, _MOST_PIXELS)
        left = (end - time.monotonic()) / (channels - channel)
        deadline = time.monotonic() + _TRAINING_ENDS * left
        networks.append(_network(fitted, channel, pixels, deadline, monitor))
    said = [text for image in fitted for text in doubts(image.criteria.noise, names)]
    model = LearnedModel(tuple(networks), layouts[0].joint_letters)
    return Learned(model, list(dict.fromkeys(said)))


def _channels_of(layouts: Sequence[Layout]) -> int:
    """Return the number of channels, once it is clear that one model can serve all images."""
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
    return channels


def _network(
    images: Sequence[_Image],
    channel: int,
    pixels: float,
    deadline: float,
    monitor: Monitor,
) -> Network:
    axes = len(images[0].criteria.layout.joint)
    each, weights = (
        pixels / _FEWEST_SPLITS / len(images),
        training().pretrained(axes > 2),
    )
    volumes = [
        volume
        for source, criteria in images
        for volume in crops(source, criteria, channel, _EDGES[axes], each, monitor)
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
    steps = math.ceil(_EPOCHS * size / (training().BATCH * training().EDGE ** 2))
    weights = training().trained(
        weights, shown, _Schedule(steps, deadline, monitor), rng
    )
    # Training that diverged scores nothing, and must still give a valid file.
    packed = np.nan_to_num(weights.astype("<f2"))
    predictor = Predictor.of(packed.astype(np.float32), axes > 2)
    tasks = [(predictor, *pair) for pair in zip(examples, hidden, strict=True)]
    scores, errors = zip(*in_parallel(_scored, tasks, "scoring", monitor), strict=True)
    return Network(packed.tobytes(), *_share_and_gain(Score.total(scores), sum(errors)))


def _examples(
    volumes: Sequence[NoisyVolume], room: float, monitor: Monitor
) -> list[list[Example]]:
    """Split each volume as often as there is `room` for."""
    splits = min(max(int(room), _FEWEST_SPLITS), _MOST_SPLITS)
    tasks = [
        (volume, (_SEED, number, split))
        for number, volume in enumerate(volumes)
        for split in range(splits)
    ]
    made = in_parallel(example, tasks, "making examples", monitor)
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


def _share_and_gain(score: Score, error: float) -> tuple[float, float]:
    share = score.best_share()
    gain = 10 * math.log10(1 + score.saved(share) / error) if error > 0 else 0.0
    return (share, round(gain, 2)) if gain >= _LEAST_GAIN else (0.0, 0.0)
