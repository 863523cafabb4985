"""A learned model, and its file: JSON that holds numbers and nothing that can be run.

The U-Net works at a half and a quarter of the image's resolution, which costs about 10,000
multiplications a pixel. Any change to its layers needs a new version of the model's file.
"""

import base64
import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.axes import parse_letters
from napari_mind.core.outputs import Target

#: The number of feature maps at half and at a quarter of the resolution. Chosen by hand.
#: "Learning" in docs/benchmarks.md has the scores and the times that they lead to.
FINE, COARSE = 32, 48
#: A plane's sides must be multiples of this, because two layers each halve the resolution.
STRIDE = 4
#: The number of inputs from the plane itself, the number of neighbouring planes that a
#: stack's network sees, and the number of inputs from each of those.
OWN_INPUTS, NEIGHBOURS, NEIGHBOUR_INPUTS = 3, 4, 2

SUFFIX = ".mindmodel"
_FORMAT, _VERSION = "napari-mind model", 1
#: The limits of a model's file. One channel takes a quarter of a megabyte, so 100 channels
#: fit into 32 MB.
MOST_CHANNELS, _LARGEST_FILE = 100, 32 * 2**20


class Layer(NamedTuple):
    """A convolution. Its weights have the axes (output, input, row, column)."""

    inputs: int
    outputs: int
    size: int
    stride: int = 1

    @property
    def padding(self) -> int:
        return (self.size - self.stride) // 2

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.outputs, self.inputs, self.size, self.size


def layers(stacked: bool) -> dict[str, Layer]:
    """Return the layers for single planes, or for the planes of a volume or a movie."""
    inputs = OWN_INPUTS + stacked * NEIGHBOURS * NEIGHBOUR_INPUTS
    return {
        "entry": Layer(inputs, FINE, 6, 2),
        "encoder": Layer(FINE, FINE, 3),
        "down": Layer(FINE, COARSE, 2, 2),
        "first bottom": Layer(COARSE, COARSE, 3),
        "second bottom": Layer(COARSE, COARSE, 3),
        "up": Layer(COARSE, 4 * FINE, 1),
        "decoder": Layer(FINE, FINE, 3),
        "exit": Layer(FINE, 4, 3),
    }


def weight_count(stacked: bool) -> int:
    return sum(math.prod(one.shape) + one.outputs for one in layers(stacked).values())


def layer_weights(weights: Any, stacked: bool) -> dict[str, tuple[Any, Any]]:
    """Return each layer's filters and biases, as views of one flat array or tensor."""
    parts, start = {}, 0
    for name, layer in layers(stacked).items():
        middle = start + math.prod(layer.shape)
        end = middle + layer.outputs
        parts[name] = weights[start:middle].reshape(layer.shape), weights[middle:end]
        start = end
    return parts


def forward(planes: Any, convolved: Any, enlarged: Any) -> Any:
    """Run the network with NumPy's or with PyTorch's operations.

    `convolved(values, name, rectified)` applies a layer, with or without a ReLU.
    `enlarged(values)` turns each four channels into two by two pixels (pixel shuffle).
    """
    fine = convolved(planes, "entry", True)
    fine = fine + convolved(fine, "encoder", True)
    coarse = convolved(fine, "down", True)
    coarse = coarse + convolved(coarse, "first bottom", True)
    coarse = coarse + convolved(coarse, "second bottom", True)
    fine = fine + enlarged(convolved(coarse, "up", False))
    fine = fine + convolved(fine, "decoder", True)
    return enlarged(convolved(fine, "exit", False))


class ModelWarning(UserWarning):
    """A learned model does not fit an image, so the image is denoised without it.

    Each run tests its model on a sample of the image. This warning comes if the model does
    not clearly help there, or if it was learned for other joint axes.
    """


@dataclass(frozen=True)
class Network:
    """The neural network that was learned from one channel.

    Attributes
    ----------
    packed
        The weights, as little-endian float16.
    share
        How much of the network's correction is used, from 0 to 1.
    improvement
        An estimate of how much the network lowers the squared error, in dB. It is measured on
        held-out pixels, against denoising without a model.
    """

    packed: bytes = field(repr=False)
    share: float
    improvement: float

    @property
    def weights(self) -> Array:
        return np.frombuffer(self.packed, "<f2").astype(np.float32)

    def outcome(self) -> str:
        if not self.share:
            return "learning did not help, so the model will not be used"
        return (
            "learning lowered the squared error by about "
            f"{1 - 10 ** (-self.improvement / 10):.0%} "
            f"({self.improvement:.2f} dB), compared with denoising without a model"
        )


@dataclass(frozen=True)
class LearnedModel:
    """A model of one kind of specimen, with one small neural network for each channel.

    `learn` returns one, and `denoise` takes it as `model=`.

    Attributes
    ----------
    networks
        One for each channel. Its `improvement` estimates how much it lowers the squared
        error, in dB. Its `share` is how much of its correction is used, from 0 to 1.
    joint_axes
        The axes that were denoised together during learning, such as "YX" or "TYX".
    path
        The file that the model was loaded from, or "".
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
        """Whether the model improves on the default denoiser in any channel."""
        return any(network.share for network in self.networks)

    def summary(self) -> str:
        """Say how much the model helped on pixels that it did not learn from.

        Returns
        -------
        str
            One sentence for each channel.
        """
        if len(self.networks) == 1:
            return f"In a test on held-out pixels, {self.networks[0].outcome()}."
        return " ".join(
            f"In channel {number}, in a test on held-out pixels, {network.outcome()}."
            for number, network in enumerate(self.networks, 1)
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the model to a file.

        Parameters
        ----------
        path
            The file to write. Its usual suffix is .mindmodel.
        overwrite
            Replace the file if it exists.

        Raises
        ------
        FileExistsError
            If the file exists, and `overwrite` is false.
        FileNotFoundError
            If its folder does not exist.
        """
        Target.file(Path(path).absolute(), (), overwrite).write(model_file(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LearnedModel":
        """Read a model from a file. This does not need PyTorch.

        Parameters
        ----------
        path
            A file that `save` or `napari-mind learn` wrote.

        Returns
        -------
        LearnedModel
            The model, with `path` set to this file.

        Raises
        ------
        OSError
            If the file cannot be opened.
        ValueError
            If the file is not a model, is damaged or too large, or has a format that this
            release cannot read.
        """
        with Path(path).open("rb") as file:
            text = file.read(_LARGEST_FILE + 1)
        try:
            if len(text) > _LARGEST_FILE:
                raise ValueError(f"No model is larger than {_LARGEST_FILE >> 20} MB.")
            return replace(cls.from_dict(_parsed(text)), path=os.fspath(path))
        except ValueError as error:
            raise ValueError(f"Cannot use {path} as a model. {error}") from error

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the model's file.

        Returns
        -------
        dict
            Plain values that JSON can hold, with a checksum.
        """
        channels = [
            {
                "share": network.share,
                "improvement": network.improvement,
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
        """Make a model from the content of its file.

        Parameters
        ----------
        stored
            What `to_dict` returned.

        Returns
        -------
        LearnedModel
            The model, without a `path`.

        Raises
        ------
        ValueError
            If this is not a model, is damaged, or has a format that this release cannot read.
        """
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
                    float(one["improvement"]),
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
            and 0 <= network.improvement < math.inf
            for network in self.networks
        )

    def _digest(self) -> str:
        digest = hashlib.sha256(self.joint_axes.encode())
        for network in self.networks:
            digest.update(
                np.array([network.share, network.improvement], "<f8").tobytes()
            )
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


def model_file(model: LearnedModel) -> bytes:
    return json.dumps(model.to_dict(), indent=1).encode() + b"\n"


def is_model(stored: Any) -> bool:
    """Tell whether parsed JSON says that it is a model."""
    return isinstance(stored, Mapping) and stored.get("format") == _FORMAT


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("It is damaged, or not a model of napari-mind.") from None
