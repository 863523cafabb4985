"""An image with its metadata, whatever file it came from."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from napari_mind.core import units as unit_names
from napari_mind.core.arrays import Array, Region
from napari_mind.core.locations import Location, short_name

# Green and magenta come first, as most colour-blind people can tell them apart.
_PALETTE = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")

#: By axis letter, a value and its unit, as a file spells them.
Quantities = Mapping[str, tuple[Any, Any]]


class _Completable(Protocol):
    """What a stack needs of a run's settings, which lie in a layer above it."""

    def complete_with(self, stack: "Stack") -> tuple["Stack", Self]: ...


_Settings = TypeVar("_Settings", bound=_Completable)


@dataclass(frozen=True)
class Stack:
    """An image with its metadata. `read` returns one.

    `denoise` and the other functions take a stack in place of an array, and then use its
    axes, voxel size and optics. `np.asarray(stack)` reads all of its pixels.

    Attributes
    ----------
    data
        The pixels at full resolution. For a file, this is a lazy Dask array.
    axes
        One letter for each axis: T time, C channel, Z depth, Y, X, and S for RGB colour.
    axes_guessed
        Whether the file left some axis unnamed, so that its letter is a guess.
    spacing
        By axis letter, where it is known: the voxel size or the time interval.
    units
        By axis letter, where it is known: the unit of `spacing`, "micrometer" or "second".
    channel_names
        The name of each channel, if the file gives names.
    name
        The image's name.
    series_count
        The number of images in the file.
    coarser
        The lower-resolution levels of a multiscale image.
    record
        The record of the napari-mind run that wrote the file, or None.
    files
        The files, folders or URLs that the pixels are read from.
    origin
        By axis letter, where it is not zero: the first pixel's position, in `units`.
    channel_colours
        Each channel's colour as "RRGGBB", or "" where the file gives none.
    notes
        Sentences on what the file holds that was not understood, or was left out.
    optics
        A dict for each channel, with the values that the file gives. The keys "kind",
        "numerical_aperture", "refractive_index", "sample_index", "depth" and "pinhole" are as
        in `Microscope`. "emission" and "excitation" are wavelengths in nanometres. The kind
        may also be one whose PSF cannot be computed, such as "STED".
    """

    data: Any
    axes: str
    axes_guessed: bool = False
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    channel_names: Sequence[str] = ()
    name: str = ""
    series_count: int = 1
    coarser: Sequence[Any] = ()
    record: Mapping[str, Any] | None = None
    files: Sequence[Location] = ()
    origin: Mapping[str, float] = field(default_factory=dict)
    channel_colours: Sequence[str] = ()
    notes: Sequence[str] = ()
    optics: Sequence[Mapping[str, Any]] = ()

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        """Read all pixels, for `np.asarray(stack)`."""
        pixels = np.asarray(self.data, dtype)
        return pixels.copy() if copy else pixels

    @property
    def paths(self) -> list[Path]:
        """The `files` that are not URLs. An output must not replace them."""
        return [file for file in self.files if isinstance(file, Path)]

    @property
    def channel_count(self) -> int:
        """The length of the C axis, or 1 if there is none."""
        return self.data.shape[self.axes.index("C")] if "C" in self.axes else 1

    @property
    def sizes(self) -> dict[str, float]:
        """By axis letter, the voxel's size in micrometres, where that is known."""
        return {a: self.spacing[a] for a in "ZYX" if a in self.units and a in self.axes}

    @property
    def channel_labels(self) -> list[str]:
        """A name for each channel and colour sample, or none if any is unknown."""
        if "S" not in self.axes:
            return list(self.channel_names)
        samples = self.data.shape[self.axes.index("S")]
        known = "C" not in self.axes and samples in (3, 4)
        return ["red", "green", "blue", "alpha"][:samples] * known

    def describe_guess(self, remedy: str) -> str:
        """Say that the axes are a guess, and what to do if it is wrong.

        Parameters
        ----------
        remedy
            The words that end the sentence "If it is wrong, ...".

        Returns
        -------
        str
            The text of a warning.
        """
        name = short_name(self.files[0]) if self.files else "the image"
        return (
            f"The axes of {name} are unlabelled, and {self.axes} is a guess. If it is "
            f"wrong, {remedy}."
        )

    def with_steps(
        self, steps: Quantities, origins: Quantities | None = None
    ) -> "Stack":
        """Return the stack with a new spacing and origin.

        Parameters
        ----------
        steps
            By axis letter, the spacing as a value and its unit, such as {"X": (0.1, "um")}.
            Lengths are converted to micrometres, and times to seconds.
        origins
            By axis letter, the first pixel's position as a value and its unit.

        Returns
        -------
        Stack
            A new stack with the same pixels.
        """
        spacing, units, bare, notes = {}, {}, {}, list(self.notes)
        for letter, (value, unit) in steps.items():
            if letter not in tuple("TZYX") or not (size := unit_names.number(value)):
                continue
            if factor := unit_names.factor(letter, unit):
                spacing[letter] = abs(size) * factor
                units[letter] = unit_names.standard(letter)
                continue
            bare[letter] = abs(size)
            if not unit_names.is_blank(unit) and letter in self.axes:
                notes.append(
                    f"the spacing along {letter} is in the unknown unit {unit!r}, so it is "
                    "kept as a number without a unit"
                )
        # A spacing of 1 without a unit is a placeholder, unless another axis has a different
        # one.
        in_pixels = any(size != 1 for letter, size in bare.items() if letter != "T")
        spacing |= {a: s for a, s in bare.items() if s != 1 or (in_pixels and a != "T")}
        origin = {}
        for letter, (value, unit) in (origins or {}).items():
            factor = unit_names.factor(letter, unit)
            # A position is kept only if it has the same kind of unit as the spacing.
            if letter in tuple("TZYX") and (letter in units) == bool(factor):
                origin[letter] = (unit_names.number(value) or 0) * (factor or 1)
        origin = {letter: at for letter, at in origin.items() if at}
        return replace(self, spacing=spacing, units=units, origin=origin, notes=notes)

    def relabelled(self, axes: str) -> "Stack":
        """Return the stack with other letters for its axes. No pixel moves.

        Parameters
        ----------
        axes
            One letter of TCZYXS for each axis.

        Returns
        -------
        Stack
            A new stack. Each spacing stays with its letter. If the C axis changes, the
            channels' names, colours and optics are dropped.
        """
        stack = replace(self, axes=axes, axes_guessed=False)
        if self.axes.find("C") == axes.find("C"):
            return stack
        return replace(stack, channel_names=(), channel_colours=(), optics=())

    def at(self, place: Mapping[int, int]) -> "Stack":
        """Return the part at one index along some axes.

        Parameters
        ----------
        place
            The index to take, by the number of the axis. {0: 3} is `data[3]`.

        Returns
        -------
        Stack
            A new stack without those axes.
        """
        index = tuple(place.get(i, slice(None)) for i in range(len(self.axes)))
        return replace(
            self,
            data=self.data[index],
            coarser=[level[index] for level in self.coarser],
            axes="".join(a for i, a in enumerate(self.axes) if i not in place),
        )

    def cropped(self, region: Region) -> "Stack":
        """Return a region of the stack.

        Parameters
        ----------
        region
            One slice for each axis, with its start and its stop.

        Returns
        -------
        Stack
            The region, with an origin that keeps its pixels at their positions.
        """
        parts = dict(zip(self.axes, region, strict=True))
        if region == tuple(slice(0, n) for n in self.data.shape):
            return self
        moved = {
            a: self.origin.get(a, 0) + part.start * self.spacing.get(a, 1)
            for a, part in parts.items()
            if a in "TZYX" and part.start
        }
        channels = parts.get("C", slice(None))
        return replace(
            self,
            data=self.data[region],
            coarser=(),
            origin={**self.origin, **moved},
            channel_names=self.channel_names[channels],
            channel_colours=self.channel_colours[channels],
            optics=self.optics[channels],
        )

    def fitting(self, settings: _Settings) -> tuple["Stack", _Settings]:
        """Complete the stack and the settings from each other. Given settings take priority.

        Parameters
        ----------
        settings
            The settings of a run, as in a report's `settings`.

        Returns
        -------
        Stack, Settings
            Both, with the same axes, voxel size and optics.

        Raises
        ------
        ValueError
            If the PSFs do not match the channels, or a microscope lacks a needed value.
        """
        return settings.complete_with(self)

    def voxel_size(self) -> tuple[float, ...]:
        """Return the spacing along every axis.

        Returns
        -------
        tuple of float
            One value for each axis. Along Z, Y or X, an unknown spacing is replaced by the
            finest known one. Any other unknown spacing is 1.
        """
        known = [self.spacing[a] for a in "ZYX" if a in self.spacing and a in self.axes]
        spacings = dict.fromkeys("ZYX", min(known, default=1.0)) | dict(self.spacing)
        return tuple(spacings.get(a, 1.0) for a in self.axes)


def shown_colours(colours: Sequence[str]) -> list[str]:
    """Give each channel without a colour one that tells it from the others."""
    if len(colours) == 1:
        return [colours[0] or "FFFFFF"]
    free = itertools.cycle([c for c in _PALETTE if c not in colours] or _PALETTE)
    return [colour or next(free) for colour in colours]
