"""A learned model, and its file: JSON that holds numbers and nothing that can be run."""

import base64
import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from napari_mind.base.arrays import Array
from napari_mind.base.axes import parse_letters
from napari_mind.base.durable import replacing
from napari_mind.learned.architecture import weight_count

SUFFIX = ".mindmodel"
_FORMAT, _VERSION = "napari-mind model", 1
#: A channel takes a quarter of a megabyte, so this many fit the largest file.
MOST_CHANNELS, _LARGEST_FILE = 100, 32 * 2**20


class ModelWarning(UserWarning):
    """A learned model does not fit an image, so the result is the default's."""


@dataclass(frozen=True)
class Network:
    """What was learned from one channel.

    Attributes
    ----------
    packed
        The weights, as little-endian float16.
    share
        How much of the network's correction is taken, from 0 to 1.
    gain
        By how many dB that lowered the squared error on held-out pixels. An estimate.
    """

    packed: bytes = field(repr=False)
    share: float
    gain: float

    @property
    def weights(self) -> Array:
        return np.frombuffer(self.packed, "<f2").astype(np.float32)

    def outcome(self) -> str:
        if not self.share:
            return "learning gained nothing, so the result will be the default's"
        return (
            f"learning lowered the squared error by about {1 - 10 ** (-self.gain / 10):.0%}"
            f" ({self.gain:.2f} dB) against the default"
        )


@dataclass(frozen=True)
class LearnedModel:
    """What `learn` returns, and `model=` takes: one small network for each channel.

    Attributes
    ----------
    networks
        Each has a `gain` in dB over the default, and the `share` of it that is used.
    joint_axes
        The axes that were denoised together while it learned.
    path
        The file that it was loaded from, if any.
    """

    networks: tuple[Network, ...]
    joint_axes: str
    path: str = field(default="", compare=False)

    @property
    def stacked(self) -> bool:
        """Whether its networks also look at neighbouring planes."""
        return len(self.joint_axes) > 2

    @property
    def helps(self) -> bool:
        """Whether it beat the default in any channel."""
        return any(network.share for network in self.networks)

    def summary(self) -> str:
        """Say how it did on pixels that it did not learn from."""
        if len(self.networks) == 1:
            return f"On pixels that were held out, {self.networks[0].outcome()}."
        return " ".join(
            f"In channel {number}, on pixels that were held out, {network.outcome()}."
            for number, network in enumerate(self.networks, 1)
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the model to a file, whose usual suffix is .mindmodel."""
        path = Path(path).absolute()
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist.")
        with replacing(path, path.parent) as file:
            file.write(json.dumps(self.to_dict(), indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LearnedModel":
        """Read a model's file. One that is damaged or too large raises `ValueError`."""
        with Path(path).open("rb") as file:
            text = file.read(_LARGEST_FILE + 1)
        try:
            if len(text) > _LARGEST_FILE:
                raise ValueError(f"No model is larger than {_LARGEST_FILE >> 20} MB.")
            return replace(cls.from_dict(_parsed(text)), path=os.fspath(path))
        except ValueError as error:
            raise ValueError(f"Cannot use {path} as a model. {error}") from error

    def to_dict(self) -> dict[str, Any]:
        channels = [
            {
                "share": network.share,
                "gain": network.gain,
                "float16": base64.b64encode(network.packed).decode(),
            }
            for network in self.networks
        ]
        content = {"joint_axes": self.joint_axes, "channels": channels}
        return {
            "format": _FORMAT,
            "version": _VERSION,
            **content,
            "sha256": self._digest(),
        }

    @classmethod
    def from_dict(cls, stored: Any) -> "LearnedModel":
        if not is_model(stored):
            raise ValueError("It is not a model of napari-mind.")
        if stored.get("version") != _VERSION:
            raise ValueError(
                f"The model has version {stored.get('version')!r}, and this release reads "
                f"version {_VERSION}. Upgrade napari-mind."
            )
        try:
            networks = tuple(
                Network(
                    base64.b64decode(one["float16"], validate=True),
                    float(one["share"]),
                    float(one["gain"]),
                )
                for one in stored["channels"]
            )
            model = cls(networks, parse_letters("axes", stored["joint_axes"], "TZYX"))
            whole = model._is_sound() and model._digest() == stored["sha256"]
        except (KeyError, TypeError, ValueError, OverflowError):
            whole = False
        if not whole:
            raise ValueError("The model is damaged.")
        return model

    def _is_sound(self) -> bool:
        return 0 < len(self.networks) <= MOST_CHANNELS and all(
            len(network.packed) == 2 * weight_count(self.stacked)
            and np.isfinite(network.weights).all()
            and 0 <= network.share <= 1
            and 0 <= network.gain < math.inf
            for network in self.networks
        )

    def _digest(self) -> str:
        digest = hashlib.sha256(self.joint_axes.encode())
        for network in self.networks:
            digest.update(np.array([network.share, network.gain], "<f8").tobytes())
            digest.update(network.packed)
        return digest.hexdigest()


#: What a user may pass as `model=`.
GivenModel: TypeAlias = LearnedModel | str | os.PathLike[str]


def as_model(given: Any) -> LearnedModel:
    if isinstance(given, str | os.PathLike):
        return LearnedModel.load(given)
    if not isinstance(given, LearnedModel):
        raise TypeError(
            f"model must be what learn returns, or its file, not {type(given).__name__}."
        )
    return given


def is_model(stored: Any) -> bool:
    """Tell whether parsed JSON says that it is a model."""
    return isinstance(stored, Mapping) and stored.get("format") == _FORMAT


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("It is damaged, or not a model of napari-mind.") from None
