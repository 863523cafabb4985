"""A description of an image's noise."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseModel:
    """White Gaussian noise of standard deviation `sigma`, in the image's units."""

    sigma: float

    def describe(self) -> str:
        return (
            f"Gaussian noise with sigma {self.sigma:.3g}" if self.sigma else "no noise"
        )
