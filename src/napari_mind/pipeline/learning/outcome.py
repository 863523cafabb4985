"""How a learned model did when it was tested on an image, and what is said of that."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.learned.model import ModelWarning, Network
from napari_mind.pipeline.sentences import subjects


@dataclass(frozen=True)
class ModelFit:
    """For one channel: the network with the share of it to use, or why there is none."""

    network: Network | None = None
    misfit: str = ""

    @property
    def share(self) -> float:
        return self.network.share if self.network else 0.0


def misfits(fits: Sequence[ModelFit], names: Sequence[str]) -> list[str]:
    return [
        f"The model does not fit {subject}: {fit.misfit}. The result is the default's."
        for subject, fit in zip(subjects(len(fits), names), fits, strict=True)
        if fit.misfit
    ]


def warn_of_misfits(
    fits: Sequence[ModelFit], names: Sequence[str], depth: int = 3
) -> None:
    for sentence in misfits(fits, names):
        warnings.warn(sentence, ModelWarning, stacklevel=depth)


def uses(fits: Sequence[ModelFit], names: Sequence[str]) -> list[str]:
    """Return a sentence for each channel on which the model did what it had learned."""
    return [
        f"The learned model helped in a test on {subject}, and {fit.share:.0%} of its "
        "correction was used."
        if fit.share
        else f"The model had learned nothing of use for {subject}, so it was left out."
        for subject, fit in zip(subjects(len(fits), names), fits, strict=True)
        if not fit.misfit
    ]
