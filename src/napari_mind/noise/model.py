"""A description of an image's noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import parse_letters

#: The kinds of model that can be asked of a fit.
KINDS = ("auto", "gaussian", "poisson-gaussian")


class NoiseWarning(UserWarning):
    """The noise model fits the image badly, so the guarantee is in doubt."""


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """How strong the noise is at each intensity, and how it is correlated.

    `curve` decides the variance if it is given, else `gain`, else `sigma`. All values
    are in the image's units.

    Parameters
    ----------
    sigma
        The standard deviation of Gaussian noise. An array that broadcasts to the
        image's shape is a map of it. In a fitted model of another kind, this is the
        level at a typical pixel.
    gain, offset, read_noise
        Poisson-Gaussian noise: a pixel is offset + gain * photons, plus Gaussian
        noise with the standard deviation `read_noise`.
    curve
        Pairs of intensity and variance, by rising intensity.
    correlation
        For an axis letter, the correlation at distances of 1, 2, ... pixels.
    doubt
        Why a fitted model should not be trusted, if there is a reason.

    Examples
    --------
    >>> NoiseModel(gain=2.1, offset=100, read_noise=3.0).kind
    'poisson-gaussian'
    """

    sigma: Any = 0.0
    gain: float = 0.0
    offset: float = 0.0
    read_noise: float = 0.0
    curve: Sequence[Sequence[float]] = ()
    correlation: Mapping[str, Sequence[float]] = field(default_factory=dict)
    doubt: str = ""

    def __post_init__(self) -> None:
        plain: dict[str, Any] = {
            "curve": tuple((float(x), float(v)) for x, v in self.curve),
            "correlation": {
                parse_letters("correlation", letter, "TZYX"): tuple(map(float, lags))
                for letter, lags in self.correlation.items()
            },
        }
        for name in ("sigma", "gain", "offset", "read_noise"):
            value = np.array(getattr(self, name), np.float64)
            if not np.isfinite(value).all() or (name != "offset" and (value < 0).any()):
                raise ValueError(
                    f"The noise model's {name} must be finite and not negative."
                )
            plain[name] = value if value.ndim and name == "sigma" else float(value)
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.mapped and (self.gain or self.curve or not self.sigma.all()):
            raise ValueError(
                "A map of sigma must be positive, and stand without gain or curve."
            )
        if self.curve:
            intensity, variance = np.transpose(self.curve)
            if len(intensity) < 2 or not (
                np.diff(intensity).min() > 0 < variance.min()
            ):
                raise ValueError(
                    "A curve needs two or more rising intensities, with positive variances."
                )
        if not all(abs(c) < 1 for lags in self.correlation.values() for c in lags):
            raise ValueError("A correlation must lie between -1 and 1.")

    @property
    def kind(self) -> str:
        """One of "gaussian", "poisson-gaussian", "curve", "map" and "none"."""
        if self.curve or self.gain:
            return "curve" if self.curve else "poisson-gaussian"
        return "map" if self.mapped else "gaussian" if self.sigma else "none"

    @property
    def mapped(self) -> bool:
        return isinstance(self.sigma, np.ndarray)

    def variance(self, intensity: Array) -> Array:
        """Return the noise variance of pixels whose true value is `intensity`."""
        if self.curve:
            known, variance = np.transpose(self.curve)
            # Brighter pixels than any on the curve follow its overall slope.
            slope = max((variance[-1] - variance[0]) / (known[-1] - known[0]), 0)
            beyond = slope * np.maximum(intensity - known[-1], 0)
            return np.interp(intensity, known, variance) + beyond
        if self.gain:
            return (
                self.gain * np.maximum(intensity - self.offset, 0) + self.read_noise**2
            )
        return np.broadcast_to(np.square(self.sigma), np.shape(intensity))

    def correlation_along(self, letters: str) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(self.correlation.get(letter, ())) for letter in letters)

    def describe(self) -> str:
        """Return a phrase such as "Gaussian noise with sigma 12.6"."""
        if self.kind == "none":
            return "no noise"
        if self.kind == "map":
            phrase = "Gaussian noise with a map of sigma"
        elif self.kind == "gaussian":
            phrase = f"Gaussian noise with sigma {self.sigma:.3g}"
        elif self.kind == "curve":
            low, high = np.sqrt(np.sort(np.transpose(self.curve)[1])[[0, -1]])
            phrase = f"signal-dependent noise with sigma from {low:.3g} to {high:.3g}"
        else:
            phrase = f"photon noise with a gain of {self.gain:.3g}"
        nearest = max(
            (lags[0] for lags in self.correlation.values() if lags), key=abs, default=0
        )
        return phrase + (
            f", correlated between neighbours ({nearest:.2f})" if nearest else ""
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that rebuild the model. A map is too large to write out."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        values["sigma"] = "map" if self.mapped else self.sigma
        return {name: value for name, value in values.items() if value}
