"""A noisy volume with its noise model, and the default picture of it."""

from dataclasses import dataclass
from typing import NamedTuple

from napari_mind.base.arrays import Array
from napari_mind.base.axes import Layout
from napari_mind.base.monitor import Monitor
from napari_mind.estimation.constraint.confidence import ConfidenceSet
from napari_mind.estimation.denoiser.equalisation import equalised
from napari_mind.estimation.denoiser.extension import refined
from napari_mind.noise.correlation import Correlation
from napari_mind.noise.model import NoiseModel

# The detectors of scanning microscopes often correlate neighbours by 0.05 to 0.1.
_CLEAR = 0.15


class Denoised(NamedTuple):
    picture: Array
    #: The data that was filtered, and its noise variance as a multiple of the law's.
    data: Array
    factor: Array | float


@dataclass(frozen=True)
class NoisyVolume:
    """All that the networks need to know. The attributes are those of `ConfidenceSet`."""

    measured: Array
    missing: Array
    factor: Array | None
    law: NoiseModel
    correlation: Correlation
    #: Whether the first axis is time.
    timed: bool

    @classmethod
    def of(cls, confidence: ConfidenceSet, layout: Layout) -> "NoisyVolume":
        return cls(
            confidence.measured,
            confidence.missing,
            confidence.factor,
            confidence.criterion.law,
            confidence.criterion.correlation,
            layout.timed,
        )

    @property
    def correlated(self) -> bool:
        """Whether the noise of neighbours in a plane is clearly correlated."""
        return any(lags and lags[0] > _CLEAR for lags in self.correlation[-2:])

    def denoised(self, monitor: Monitor, caution: float = 1.0) -> Denoised:
        """Filter the data as if its noise had `caution` times its true variance."""
        data, factor = equalised(self.measured, self.missing, self.factor, self.law)
        picture = refined(
            data,
            lambda truth: caution * factor * self.law.variance(truth),
            self.correlation,
            monitor,
            self.timed,
        )
        return Denoised(picture, data, caution * factor)
