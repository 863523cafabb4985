"""A description of an image's noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.axes import parse_letters

#: The values that may be arrays, with one number for each pixel.
MAPS = ("sigma", "gain", "offset", "read_noise")


class NoiseWarning(UserWarning):
    """The noise model fits the image badly, or the sensor shows defects."""


@dataclass(frozen=True, kw_only=True, eq=False)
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
        noise with the standard deviation `read_noise`. Each may be a camera's map, of
        the shape of a plane. The data is then corrected to the mean gain and offset.
        With maps but no gain, the gain is fitted.
    curve
        Pairs of intensity and variance, by rising intensity.
    correlation
        For an axis letter, the correlation at distances of 1, 2, ... pixels.
    levels
        For T or Z, pairs of a place on that axis and a factor on the variance there.
    tail
        The share by which the extreme values of one pixel's noise exceed those of the model.
    pattern
        The standard deviations of the sensor's fixed offsets: of pixels, columns and rows.
    lines
        The standard deviations of the offsets that the camera adds to whole columns and to
        whole rows, anew in each plane. In a single image, they include the fixed ones.
    doubt
        Why a fitted model should not be trusted, if there is a reason.

    Examples
    --------
    >>> NoiseModel(gain=2.1, offset=100, read_noise=3.0).kind
    'poisson-gaussian'
    """

    sigma: Any = 0.0
    gain: Any = 0.0
    offset: Any = 0.0
    read_noise: Any = 0.0
    curve: Sequence[Sequence[float]] = ()
    correlation: Mapping[str, Sequence[float]] = field(default_factory=dict)
    levels: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    tail: float = 0.0
    pattern: Sequence[float] = ()
    lines: Sequence[float] = ()
    doubt: str = ""

    def __post_init__(self) -> None:
        plain: dict[str, Any] = {
            "curve": _pairs(self.curve),
            "correlation": {
                parse_letters("correlation", letter, "TZYX"): tuple(map(float, lags))
                for letter, lags in self.correlation.items()
            },
            "levels": {
                parse_letters("levels", letter, "TZ"): _pairs(knots)
                for letter, knots in self.levels.items()
            },
            "pattern": tuple(map(float, self.pattern)),
            "lines": tuple(map(float, self.lines)),
        }
        for name in (*MAPS, "tail"):
            value = np.array(getattr(self, name), np.float64)
            if not np.isfinite(value).all() or (name != "offset" and (value < 0).any()):
                raise ValueError(
                    f"The noise model's {name} must be finite and not negative."
                )
            # A record stores a map in float32, and must replay exactly.
            plain[name] = value.astype(np.float32) if value.ndim else float(value)
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        self._check()

    def _check(self) -> None:
        if self.mapped and (self.signal_dependent or not self.sigma.all()):
            raise ValueError(
                "A map of sigma must be positive, and cannot be used with a gain or a curve."
            )
        if self.camera_mapped and (
            self.curve or (np.ndim(self.gain) and not self.gain.all())
        ):
            raise ValueError(
                "A map of the gain must be positive, and maps cannot be combined with a curve."
            )
        for knots in self.levels.values():
            places, factors = np.transpose(knots or [(0, 0)])
            if (np.diff(places) <= 0).any() or not (factors > 0).all():
                raise ValueError("Levels need rising places, with positive factors.")
        if len(self.pattern) not in (0, 3):
            raise ValueError(
                "A pattern needs three standard deviations: of pixels, columns and rows."
            )
        if len(self.lines) not in (0, 2) or not all(
            0 <= sd < np.inf for sd in self.lines
        ):
            raise ValueError(
                "Lines need two standard deviations: of columns and of rows."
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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name))
            for f in fields(self)
        )

    @property
    def kind(self) -> str:
        """One of "gaussian", "poisson-gaussian", "curve", "map" and "none"."""
        if self.signal_dependent:
            return "curve" if self.curve else "poisson-gaussian"
        return "map" if self.mapped else "gaussian" if self.sigma else "none"

    @property
    def signal_dependent(self) -> bool:
        return bool(self.curve or np.any(self.gain) or self.camera_mapped)

    @property
    def mapped(self) -> bool:
        """Whether sigma is a map."""
        return isinstance(self.sigma, np.ndarray)

    @property
    def camera_mapped(self) -> bool:
        return any(np.ndim(v) for v in (self.gain, self.offset, self.read_noise))

    @property
    def lacks_gain(self) -> bool:
        """Whether this is a camera whose gain is still to be fitted."""
        return self.camera_mapped and not np.any(self.gain)

    def uniform(self) -> "NoiseModel":
        """Return the model of a typical pixel, which has no maps."""
        if not (self.mapped or self.camera_mapped):
            return self
        return replace(
            self,
            sigma=np.median(self.sigma),
            gain=np.mean(self.gain, dtype=float),
            offset=np.mean(self.offset, dtype=float),
            read_noise=np.sqrt(np.mean(np.square(self.read_noise), dtype=float)),
        )

    def level_at(self, letter: str, places: Array) -> Array:
        """Return the factor on the variance at these places along T or Z."""
        known, factors = np.transpose(self.levels.get(letter, [(0, 1)]))
        return np.exp(np.interp(places, known, np.log(factors)))

    def variance(self, intensity: Array) -> Array:
        """Return the noise variance of pixels whose true value is `intensity`."""
        if self.curve:
            known, variance = np.transpose(self.curve)
            # Brighter pixels than any on the curve follow its overall slope.
            slope = max((variance[-1] - variance[0]) / (known[-1] - known[0]), 0)
            beyond = slope * np.maximum(intensity - known[-1], 0)
            return np.interp(intensity, known, variance) + beyond
        if self.signal_dependent:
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
            phrase = f"photon noise of {np.mean(self.gain):.3g} counts per photon"
            if self.camera_mapped:
                phrase += " with the camera's maps"
        for letter, knots in self.levels.items():
            factors = [factor for _, factor in knots]
            ratio = np.sqrt(max(factors) / min(factors))
            phrase += f", changing {ratio:.2g}-fold along {letter}"
        offsets = zip(("columns", "rows"), self.lines, strict=False)
        if names := [name for name, deviation in offsets if deviation]:
            phrase += f", with offsets of {' and '.join(names)}"
        nearest = max(
            (lags[0] for lags in self.correlation.values() if lags), key=abs, default=0
        )
        return phrase + (
            f", correlated between neighbours ({nearest:.2f})" if nearest else ""
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that rebuild the model. A map is too large to write out."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        values |= {name: "map" for name in MAPS if np.ndim(values[name])}
        return {name: value for name, value in values.items() if value}


def _pairs(values: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    return tuple((float(a), float(b)) for a, b in values)
