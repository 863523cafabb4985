"""Tests a learned model on a sample of an image before it is used there, and reports that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from napari_mind.core.execution import for_each
from napari_mind.core.monitor import Monitor
from napari_mind.core.notices import Notice
from napari_mind.denoising.filter.volume import NoisyVolume
from napari_mind.denoising.learning.crops import crops, obstacle
from napari_mind.denoising.learning.examples import example
from napari_mind.denoising.learning.model import LearnedModel, ModelWarning, Network
from napari_mind.denoising.learning.network import Predictor
from napari_mind.denoising.learning.scoring import Score
from napari_mind.multiscale.criteria import ImageCriteria
from napari_mind.noise.prepared import Prepared
from napari_mind.noise.sentences import subjects

# The least size of a crop in pixels, by the number of joint axes. Chosen by hand.
_EDGES = {2: (128, 128), 3: (12, 48, 48), 4: (4, 4, 40, 40)}
# The number of pixels to test on. With so many, the uncertainty of the measured share adds an
# error of about 0.00002 of the noise's variance. A smaller image is split several times, up
# to the second figure.
_PIXELS, _MOST_SPLITS = 2**17, 4
# A network is not used if its best share here is under this fraction of the share that it had
# on the images that it learned from. Chosen by hand.
_LEAST_PART = 1 / 3
# This seed differs from the training's, so that a model is tested on new noise splits.
_SEED = 1


@dataclass(frozen=True)
class ModelFit:
    """One channel's network with the share of it to use, or the reason that it is not used."""

    network: Network | None = None
    misfit: str = ""

    @property
    def share(self) -> float:
        return self.network.share if self.network else 0.0


def misfits(fits: Sequence[ModelFit], names: Sequence[str]) -> list[Notice]:
    return [
        Notice(
            f"The model does not fit {subject}: {fit.misfit}. So it is not used there.",
            category=ModelWarning,
        )
        for subject, fit in zip(subjects(len(fits), names), fits, strict=True)
        if fit.misfit
    ]


def uses(fits: Sequence[ModelFit], names: Sequence[str]) -> list[str]:
    """Return a sentence on the model's use for each channel that has no misfit."""
    return [
        f"The learned model helped in a test on {subject}, and {fit.share:.0%} of its "
        "correction was used."
        if fit.share
        else f"The model had learned nothing useful for {subject}, so it was not used."
        for subject, fit in zip(subjects(len(fits), names), fits, strict=True)
        if not fit.misfit
    ]


def try_model(
    model: LearnedModel, image: Prepared, criteria: ImageCriteria, monitor: Monitor
) -> tuple[ModelFit, ...]:
    """Return each channel's network, with the share of its correction that does best there.

    If the image and the model differ in their number of channels, each channel takes the best
    of all networks.
    """
    layout, count = criteria.layout, len(criteria.channels)
    misfit = obstacle(layout)
    if not misfit and model.stacked != (len(layout.joint) > 2):
        misfit = (
            f"it was learned with the joint axes {model.joint_axes}, and this run has "
            f"{layout.joint_letters}"
        )
    if misfit:
        return (ModelFit(misfit=misfit),) * count
    return tuple(
        _fit(
            model.networks[n : n + 1]
            if len(model.networks) == count
            else model.networks,
            image,
            criteria,
            n,
            monitor,
        )
        for n in range(count)
    )


def _fit(
    networks: Sequence[Network],
    image: Prepared,
    criteria: ImageCriteria,
    channel: int,
    monitor: Monitor,
) -> ModelFit:
    if not (networks := [network for network in networks if network.share]):
        return ModelFit()
    edges = _EDGES[len(criteria.layout.joint)]
    if not (volumes := crops(image, criteria, channel, edges, _PIXELS, monitor)):
        return ModelFit(misfit="there is no noise to remove")
    pixels = sum(volume.measured.size for volume in volumes)
    splits = min(max(_PIXELS // pixels, 1), _MOST_SPLITS)
    tasks = [(networks, volume, n, splits) for n, volume in enumerate(volumes)]
    found = for_each(_scores, tasks, monitor, "testing the model")
    tried = []
    for network, scores in zip(networks, zip(*found, strict=True), strict=True):
        score = Score.total(scores)
        if (share := score.best_share(network.share)) >= _LEAST_PART * network.share:
            tried.append((score.saved(share), replace(network, share=share)))
    if not tried:
        return ModelFit(misfit="in a test on a sample, it did not clearly help")
    return ModelFit(max(tried, key=lambda one: one[0])[1])


def _scores(
    networks: Sequence[Network],
    volume: NoisyVolume,
    number: int,
    splits: int,
    monitor: Monitor,
) -> list[Score]:
    examples = [example(volume, (_SEED, number, n), monitor) for n in range(splits)]
    stacked = examples[0].maps.stacked
    return [
        Score.of(
            examples, [predictor.correction(one.maps, monitor) for one in examples]
        )
        for predictor in (Predictor.of(one.weights, stacked) for one in networks)
    ]
