"""The outcome of testing a learned model on an image, and the sentences that report it."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari_mind.core.notices import Notice
from napari_mind.denoising.learning.model import ModelWarning, Network
from napari_mind.noise.sentences import subjects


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
