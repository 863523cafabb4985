"""Which axes an image has, and which of them are denoised together."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array, Region, Shape
from napari_mind.core.notices import Keyword, Notice, Remedy

LETTERS = "TCZYXS"
_WORDS = {
    "TIME": "T",
    "FRAME": "T",
    "CHANNEL": "C",
    "DEPTH": "Z",
    "PLANE": "Z",
    "RGB": "S",
}


def letter_of(label: str | None) -> str | None:
    """Return the letter that an axis label stands for, if any."""
    word = (label or "").upper()
    return word if word in tuple(LETTERS) else _WORDS.get(word)


def parse_letters(name: str, value: object, allowed: str = LETTERS) -> str:
    """Return axis letters in capitals, or say what is wrong with them."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text such as 'ZYX', not {value!r}.")
    letters = value.upper()
    if not letters or set(letters) - set(allowed) or len(set(letters)) < len(letters):
        rule = f"must be letters of {allowed}, each at most once, not {value!r}."
        raise ValueError(Notice(Keyword(name), rule))
    return letters


@dataclass(frozen=True)
class Layout:
    """The roles of an image's axes.

    A *volume* is what is denoised in one piece: the joint axes in the order TZYX,
    without those of length one. A *channel* is what shares a noise model.
    """

    shape: Shape
    axes: str
    joint: tuple[int, ...]

    @classmethod
    def of(cls, shape: Shape, axes: str | None, joint_axes: str | None) -> "Layout":
        if len(shape) > len(LETTERS):
            raise ValueError(
                f"The image has {len(shape)} axes, and the limit is {len(LETTERS)} "
                f"({LETTERS}). Loop over the others."
            )
        if axes is None:
            if len(shape) > 3:
                cause = f"The image's {len(shape)} axes have no names."
                raise ValueError(Notice(cause, Remedy.NAME_AXES))
            axes = "ZYX"[-len(shape) :]
        if len(axes) != len(shape):
            raise ValueError(
                f"{axes} names {len(axes)} axes, but the image has {len(shape)}: its shape "
                f"is {shape}."
            )
        wanted = joint_axes or "".join(a for a in "ZYX" if a in axes)
        if not wanted:
            cause = f"The axes {axes} have none of Z, Y and X."
            raise ValueError(Notice(cause, Remedy.JOIN_TIME))
        if missing := set(wanted) - set(axes):
            cause = f"has {''.join(sorted(missing))}, but the axes are {axes}."
            raise ValueError(Notice(Keyword("joint_axes"), cause))
        joint = [axes.index(letter) for letter in "TZYX" if letter in wanted]
        return cls(shape, axes, tuple([a for a in joint if shape[a] > 1] or joint[-1:]))

    @property
    def joint_letters(self) -> str:
        return "".join(self.axes[axis] for axis in self.joint)

    @property
    def timed(self) -> bool:
        """Whether a volume is a movie of planes or of stacks."""
        return len(self.joint) > 2 and self.joint_letters[0] == "T"

    @property
    def plane_letters(self) -> str:
        return "".join(self.axes[axis] for axis in self.plane_axes)

    @property
    def volume_shape(self) -> Shape:
        return self.of_joint(self.shape)

    @property
    def plane_axes(self) -> tuple[int, ...]:
        """The one or two axes along which the noise is examined: usually Y and X."""
        spatial = [self.axes.index(a) for a in "ZYX" if a in self.axes]
        long = [axis for axis in spatial if self.shape[axis] > 1]
        return tuple(long[-2:]) or self.joint

    @property
    def plane_pixels(self) -> int:
        return math.prod(self.shape[axis] for axis in self.plane_axes)

    @property
    def stack_axes(self) -> tuple[int, ...]:
        """The axes along which planes follow one another: T, then Z, if there are any."""
        axes = [self.axes.index(a) for a in "TZ" if a in self.axes]
        return tuple(a for a in axes if self.shape[a] > 1 and a not in self.plane_axes)

    @property
    def channel_axes(self) -> tuple[int, ...]:
        return tuple(self.axes.index(a) for a in "CS" if a in self.axes)

    def channels(self) -> list[Shape]:
        """Return each channel's position on the channel axes."""
        return list(np.ndindex(*(self.shape[axis] for axis in self.channel_axes)))

    def channel_at(self, position: Sequence[int]) -> int:
        """Return the number of the channel that holds this pixel."""
        return self.channels().index(tuple(position[a] for a in self.channel_axes))

    def channels_in(self, region: Region) -> list[int]:
        """Return the numbers of the channels that a region meets."""
        spans = [range(region[a].start, region[a].stop) for a in self.channel_axes]
        return [
            number
            for number, position in enumerate(self.channels())
            if all(map(operator.contains, spans, position))
        ]

    def of_joint(self, values: Sequence[int]) -> Shape:
        return tuple(values[axis] for axis in self.joint)

    def to_volume(self, block: Array) -> Array:
        """Turn a block that is one pixel long on the other axes into a volume."""
        moved = np.moveaxis(block, self.joint, range(len(self.joint)))
        return moved.reshape(self.of_joint(block.shape))

    def from_volume(self, volume: Array) -> Array:
        """Undo `to_volume`."""
        padded = volume.reshape(volume.shape + (1,) * (len(self.shape) - volume.ndim))
        return np.moveaxis(padded, range(volume.ndim), self.joint)

    def to_planes(self, block: Array) -> Array:
        """Return a block as (plane, row, column). A line is a plane of one row."""
        axes = self.plane_axes
        moved = np.moveaxis(block, axes, range(-len(axes), 0))
        return moved.reshape(-1, *(1,) * (2 - len(axes)), *moved.shape[-len(axes) :])

    def to_block(self, planes: Array, shape: Shape) -> Array:
        """Undo `to_planes` for a block of this shape."""
        axes = self.plane_axes
        others = [n for axis, n in enumerate(shape) if axis not in axes]
        moved = planes.reshape(*others, *(shape[axis] for axis in axes))
        return np.moveaxis(moved, range(-len(axes), 0), axes)

    def from_planes(self, plane: Array) -> Array:
        """Return one plane on the image's axes, and one long on the others."""
        padded = plane.reshape(plane.shape + (1,) * (len(self.shape) - plane.ndim))
        return np.moveaxis(padded, range(plane.ndim), self.plane_axes)

    def weights(self, spacing: Sequence[float] | None) -> tuple[float, ...]:
        """Return each joint axis's weight in a gradient: finest spacing / its own.

        A time interval is not a length, so one frame counts as one of the finest pixels.
        """
        if spacing is None:
            return (1.0,) * len(self.joint)
        given = self.per_axis("spacing", spacing)
        size = {axis: given[axis] for axis in self.joint if self.axes[axis] != "T"}
        finest = min(size.values(), default=1.0)
        return tuple(finest / size.get(axis, finest) for axis in self.joint)

    def per_axis(
        self, name: str, values: Sequence[Any], rest: Any = None
    ) -> tuple[Any, ...]:
        """Spread values given per axis, per joint axis or per spatial axis.

        The other axes get `rest`, or else their own length.
        """
        every = range(len(self.shape))
        spatial = [axis for axis in every if self.axes[axis] in "ZYX"]
        either = sorted({*spatial, *self.joint})
        for axes in (every, sorted(self.joint), spatial, either):
            if len(values) == len(axes):
                given = dict(zip(axes, values, strict=True))
                return tuple(
                    given.get(axis, rest or self.shape[axis]) for axis in every
                )
        raise ValueError(
            Notice(
                Keyword(name),
                f"has {len(values)} values. Give one for each of the jointly denoised "
                f"axes ({self.joint_letters}), or for each axis ({self.axes}).",
            )
        )


def guess_axes(shape: Shape, rgb: bool) -> str:
    """Guess the letters of unlabelled axes.

    The last two are Y and X. A leading axis of at most four is C. A single longer
    one is Z; of two, the first is T.
    """
    if rgb:
        return {3: "YXS", 4: "ZYXS", 5: "TZYXS"}.get(len(shape), LETTERS)
    leading = shape[:-2]
    if len(shape) <= 2:
        return "YX"[-len(shape) :]
    if len(leading) == 1:
        return "CYX" if leading[0] <= 4 else "ZYX"
    if len(leading) == 2:
        return "ZCYX" if leading[1] <= 4 else "CZYX" if leading[0] <= 4 else "TZYX"
    if len(leading) == 3:
        return "TZCYX" if leading[2] <= 4 < leading[1] else "TCZYX"
    raise ValueError(
        f"Cannot guess the axes of shape {shape}. Name them with {LETTERS}."
    )
