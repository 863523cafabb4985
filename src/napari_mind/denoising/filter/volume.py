"""What the denoiser takes and returns: a volume with its noise model, and its picture."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from napari_mind.core.arrays import Array, Region
from napari_mind.multiscale.confidence import ConfidenceSet
from napari_mind.noise.correlation import Correlation, SharedOffsets
from napari_mind.noise.model import NoiseModel

#: Returns each pixel's noise variance, given its true intensity.
Variance = Callable[[Array], Array]

# Noise counts as clearly correlated above this correlation between neighbours. It lies just
# over the 0.05 to 0.1 that the detectors of scanning microscopes often have.
_CLEAR = 0.15


class Denoised(NamedTuple):
    picture: Array
    #: The data that was filtered, and its noise variance as a multiple of the model's.
    data: Array
    factor: Array | float


@dataclass(frozen=True)
class NoisyVolume:
    """A measured volume and its noise. `missing` is a `ConfidenceSet`'s `gaps`."""

    measured: Array
    missing: Array
    factor: Array | None
    law: NoiseModel
    correlation: Correlation
    #: Whether the first axis is time.
    timed: bool
    lines: SharedOffsets = ()

    @classmethod
    def of(cls, confidence: ConfidenceSet) -> "NoisyVolume":
        return cls(
            confidence.measured,
            confidence.gaps,
            confidence.factor,
            confidence.criterion.law,
            confidence.criterion.correlation,
            confidence.window.layout.timed,
            confidence.criterion.lines,
        )

    @property
    def correlated(self) -> bool:
        """Whether the noise of neighbours in a plane is clearly correlated."""
        return any(lags and lags[0] > _CLEAR for lags in self.correlation[-2:])

    def part(self, region: Region) -> "NoisyVolume":
        factor = None if self.factor is None else self.factor[region]
        return replace(
            self,
            measured=self.measured[region],
            missing=self.missing[region],
            factor=factor,
        )

    def variance_times(self, factor: Array | float) -> Variance:
        return lambda intensity: factor * self.law.variance(intensity)
