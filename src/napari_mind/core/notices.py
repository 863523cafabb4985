"""What a user is told: warnings, the causes of errors, and what to do about them.

The code that finds a problem does not know who is listening. So it names a setting as a
`Keyword` and a way out as a `Remedy`. Python, the command and the widgets each have a `Wording`
for those, and apply it last.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from typing import NamedTuple, Self


class Remedy(Enum):
    """Something that a user can do, and that each front spells differently."""

    OVERWRITE = auto()
    START_AGAIN = auto()
    JOIN_FILES = auto()
    NAME_AXES = auto()
    JOIN_TIME = auto()
    PLANE_BY_PLANE = auto()
    SMALLER_TILES = auto()
    LAZY_RESULT = auto()
    CHECK_FILES = auto()
    GIVE_GAIN = auto()
    GIVE_APERTURE = auto()
    GIVE_WAVELENGTH = auto()
    GIVE_INDEX = auto()
    GIVE_VOXEL_SIZE = auto()
    REMOVE_DEFECTS = auto()
    USE_STRICT = auto()
    ITERATE_LONGER = auto()
    RESCALE = auto()
    LARGER_ALPHA = auto()
    SMALLEST_STEP = auto()


class Keyword(NamedTuple):
    """A setting's name, and perhaps a value for it."""

    name: str
    value: str = ""


class Wording(NamedTuple):
    """One front's words."""

    remedies: Mapping[Remedy, str]
    keyword: Callable[[Keyword], str]


PYTHON = Wording(
    {
        Remedy.OVERWRITE: "Choose another name, or pass overwrite=True.",
        Remedy.START_AGAIN: "Pass overwrite=True to start again.",
        Remedy.JOIN_FILES: "Pass join=True to join its frames.",
        Remedy.NAME_AXES: "Name them with letters of TCZYXS, such as axes='TZYX' or "
        "axes='TCZYX'.",
        Remedy.JOIN_TIME: "To denoise along time, pass joint_axes='T'.",
        Remedy.PLANE_BY_PLANE: "Or work plane by plane, with joint_axes='YX'.",
        Remedy.SMALLER_TILES: "Leave tile unset or make it smaller. In place of solve, "
        "call denoise.",
        Remedy.LAZY_RESULT: "Pass a Dask array to get a lazy result, or work from file "
        "to file.",
        Remedy.CHECK_FILES: "Check a part of the image, or run the command napari-mind "
        "check, which works from file to file.",
        Remedy.GIVE_GAIN: "Pass it as gain.",
        Remedy.GIVE_APERTURE: "Pass it as Microscope(numerical_aperture=...).",
        Remedy.GIVE_WAVELENGTH: "Pass it as Microscope(wavelength=...).",
        Remedy.GIVE_INDEX: "Pass it as Microscope(refractive_index=...).",
        Remedy.GIVE_VOXEL_SIZE: "Pass it as spacing.",
        Remedy.REMOVE_DEFECTS: 'Pass defects="remove" to remove such defects.',
        Remedy.USE_STRICT: "Pass refine=False for that estimator.",
        Remedy.ITERATE_LONGER: "Raise max_iterations or tolerance, and run it again.",
        Remedy.RESCALE: "Scale the result back to the raw data's values, and check again.",
        Remedy.LARGER_ALPHA: "A larger alpha accepts weaker steps.",
        Remedy.SMALLEST_STEP: "A good min_step is about half the height of a true step.",
    },
    lambda keyword: "=".join(filter(None, keyword)),
)

Part = str | Remedy | Keyword
#: A notice, any other text, or an error.
Message = str | BaseException


class Notice(str):
    """A message in parts, which are joined by spaces. As text, it has Python's wording.

    It can be a warning of some `category`, or the argument of an error.
    """

    parts: tuple[Part, ...]
    category: type[Warning]

    def __new__(cls, *parts: Part, category: type[Warning] = UserWarning) -> Self:
        flat = tuple(inner for part in parts for inner in _parts_of(part))
        notice = super().__new__(cls, _text(flat, PYTHON))
        notice.parts, notice.category = flat, category
        return notice


def worded(message: Message, wording: Wording) -> str:
    return _text(_parts_of(message), wording)


def remedies_in(message: Message) -> set[Remedy]:
    return {part for part in _parts_of(message) if isinstance(part, Remedy)}


def warn(notices: Iterable[Notice], depth: int = 3) -> None:
    """Issue Python warnings. By default they point at the caller of this one's caller."""
    for notice in notices:
        warnings.warn(str(notice), notice.category, stacklevel=depth)


def cause_of(error: BaseException) -> str:
    """Return what an error says, as a notice if it has one."""
    if error.args and isinstance(error.args[0], Notice):
        return error.args[0]
    if isinstance(error, OSError) and error.strerror:
        if error.filename:
            return f"{error.strerror}: {error.filename}"
        return error.strerror
    return str(error) or type(error).__name__


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 spot" or "2 spots"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _parts_of(message: Part | BaseException) -> tuple[Part, ...]:
    if isinstance(message, BaseException):
        return _parts_of(cause_of(message))
    return message.parts if isinstance(message, Notice) else (message,)


def _text(parts: Iterable[Part], wording: Wording) -> str:
    words = []
    for part in parts:
        if isinstance(part, Remedy):
            words.append(wording.remedies[part])
        elif isinstance(part, Keyword):
            words.append(wording.keyword(part))
        else:
            words.append(part)
    return " ".join(filter(None, words)).replace(" \n", "\n")


def percent(share: float) -> str:
    if share < 1e-4:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.995 else "all"
