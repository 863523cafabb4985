"""Every setting, defined once. The functions, the command and the widget read this.

Some values belong to a subject, such as a dictionary or a PSF. `settings_from` in
`io/settings.py` has those subjects check them, so it is the way to make `Settings`.
"""

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, cast

from napari_mind.core.axes import parse_letters
from napari_mind.core.completion import complete
from napari_mind.core.notices import Keyword, Notice, Remedy, counted
from napari_mind.core.stack import Stack

if TYPE_CHECKING:
    from napari_mind.deconvolution.optics import GivenPsf, Psf
    from napari_mind.denoising.learning.model import GivenModel, LearnedModel
    from napari_mind.multiscale.dictionaries import Dictionary
    from napari_mind.multiscale.regularizers import AnyRegularizer
    from napari_mind.noise.model import NoiseModel


#: A known camera's values. The command and the widget make a noise model from them.
CAMERA = {
    "gain": "The camera's gain, in counts per photon, if you know it.",
    "offset": "The camera offset, in counts: the value of a pixel in the dark. Also give "
    "the gain.",
    "read_noise": "The camera's read noise, in counts. Also give the gain.",
}
#: The command's flag for each of a microscope's parameters.
OPTICS = {
    "numerical_aperture": "na",
    "wavelength": "wavelength",
    "refractive_index": "index",
    "sample_index": "sample_index",
    "depth": "depth",
    "pinhole": "pinhole",
}
#: The parameters that the command takes for each channel, and the word that stands for the
#: value in the image's file.
BY_CHANNEL, FROM_FILE = ("wavelength", "pinhole"), "auto"
#: The value of --psf that computes a PSF for the kind of microscope that the file names.
COMPUTED = "computed"
#: The default time limit for learning, in seconds.
LEARNING_SECONDS = 120.0
DEFECTS = ("keep", "remove")
#: The kinds of noise model that can be asked of a fit.
NOISE_KINDS = ("auto", "gaussian", "poisson-gaussian")
#: Settings that only the strict estimator uses. Without a PSF, `spacing` is one too. But it
#: describes the image and often comes from its file, so it causes no warning.
STRICT_ONLY = ("regularizer", "solver")
_FOR_PICTURES = ("refine", "strength", "model", *STRICT_ONLY, "tolerance")
_FOR_TESTS = ("psf", "dictionary", "max_iterations")
_FOR_NUMBERS = (*_FOR_PICTURES, *_FOR_TESTS, "threshold", "defects")
_UNUSED = {
    "denoise": (),
    "solve": ("refine", "strength", "model", "axes", "joint_axes", "tile"),
    "check": _FOR_PICTURES,
    "evidence": (*_FOR_PICTURES, *_FOR_TESTS),
    "measure": (*_FOR_NUMBERS, "joint_axes", "spacing", "tile"),
    "spots": _FOR_NUMBERS,
    "learn": (*_FOR_PICTURES, *_FOR_TESTS, "alpha", "threshold", "spacing", "tile"),
}
# The tasks whose functions name alpha themselves, so that it may be given by position.
_OWN_ALPHA = ("measure", "spots")
TASKS = tuple(_UNUSED)


def _setting(default: Any, kind: type, help_: str, **extra: Any) -> Any:
    """Describe a setting: `kind` is how text is read, and `extra` is for `describe`."""
    return field(default=default, metadata={"kind": kind, "help": help_, **extra})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `denoise`, checked. docs/reference.md describes each."""

    refine: bool = _setting(
        True,
        bool,
        "Return the best picture that meets the guarantee. Otherwise the result is the "
        "smoothest such image (the strict estimator).",
    )
    strength: float = _setting(
        1.0,
        float,
        "How strongly to denoise, from 0 to 2. At 0 no noise is removed, 1 has the least "
        "expected error, and 2 is clearly smoother. With a PSF, 0 still deconvolves, but "
        "keeps the noise that denoising would remove. The strict estimator ignores it.",
        most=2,
    )
    alpha: float = _setting(
        0.5, float, "The guarantee holds with probability 1 - alpha."
    )
    axes: str | None = _setting(
        None,
        str,
        "One letter for each axis of the image, in order: T time, C channel, Z depth, Y, X, "
        "and S for RGB colour.",
    )
    joint_axes: str | None = _setting(
        None,
        str,
        "The axes that are processed together. YX takes each plane alone, and TYX or TZYX "
        "also uses neighbouring frames. By default they are Z, Y and X.",
    )
    spacing: tuple[float, ...] | None = _setting(
        None,
        float,
        "The voxel size along each axis. With a PSF from a file or a microscope, give it in "
        "micrometres. Otherwise only the ratios matter, and only for the strict estimator.",
        many=True,
    )
    psf: "GivenPsf | None" = _setting(
        None,
        object,
        "Deconvolve with this point-spread function (PSF). Give an array with the image's "
        "voxel size, a file or a Microscope, or a list with one for each channel.",
    )
    model: "GivenModel | None" = _setting(
        None,
        str,
        "A model that was learned from this kind of specimen, or its file. The model is "
        "first tested on the image, and is used only as far as it helps.",
    )
    sigma: float | None = _setting(
        None,
        float,
        "The standard deviation of white Gaussian noise, in the image's units. By default "
        "the noise is estimated from the image.",
    )
    noise: "str | NoiseModel | tuple[NoiseModel, ...]" = _setting(
        "auto",
        str,
        "The kind of noise model to fit, unless sigma is given.",
        choices=NOISE_KINDS,
    )
    defects: str = _setting(
        "keep",
        str,
        "Whether to keep or remove hot pixels and, in a stack, the sensor's fixed pattern. "
        "If they are removed, the guarantee refers to the corrected data.",
        choices=DEFECTS,
    )
    dictionary: "str | Dictionary" = _setting(
        "cubes",
        str,
        "The patterns that the residual (the data minus the result) is tested for. To "
        "choose a wavelet family, write for example wavelets:db4.",
        tabled=True,
    )
    regularizer: "str | AnyRegularizer" = _setting(
        "tv",
        str,
        "How the strict estimator measures roughness. tv is total variation, and h1.5, for "
        "example, is the Sobolev seminorm of order 1.5.",
        tabled=True,
    )
    solver: str = _setting(
        "chambolle-pock", str, "The strict estimator's algorithm.", tabled=True
    )
    threshold: float | None = _setting(
        None,
        float,
        "The threshold of the multiscale test, in units of sigma. By default it is "
        "calibrated for alpha.",
    )
    tolerance: float = _setting(
        0.01,
        float,
        "The solver stops once the result exceeds its bounds, and the least possible "
        "roughness, by no more than this share.",
    )
    max_iterations: int = _setting(
        20_000, int, "The solver stops with a warning after this many iterations."
    )
    tile: int | tuple[int, ...] | None = _setting(
        None,
        int,
        "The size of the tiles that a large image is cut into, in pixels. Give one number, "
        "or one for each joint axis. By default it is chosen automatically.",
        many=True,
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                value = _checked(setting.name, value, setting.metadata)
                object.__setattr__(self, setting.name, value)
        if self.alpha >= 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {self.alpha}.")
        require_choice("defects", self.defects, DEFECTS)
        if self.sigma and self.noise not in NOISE_KINDS[:2]:
            raise ValueError(
                "sigma means white Gaussian noise of that level. Give sigma or noise, not both."
            )
        if self.psfs and not self.refine and self.solver != Settings.solver:
            raise ValueError(f"With a PSF, the solver must be {Settings.solver!r}.")

    def complete_with(self, stack: Stack) -> tuple[Stack, "Settings"]:
        return complete(stack, self)

    @property
    def psfs(self) -> "tuple[Psf, ...]":
        if self.psf is None:
            return ()
        return cast(
            "tuple[Psf, ...]", self.psf if isinstance(self.psf, tuple) else (self.psf,)
        )

    def given_psfs(self, channels: int) -> "tuple[Psf, ...]":
        """Return one PSF per channel, or none."""
        if len(psfs := self.psfs) not in (0, 1, channels):
            raise ValueError(
                f"There are {len(psfs)} PSFs for {counted(channels, 'channel')}. "
                "Give one for all, or one for each."
            )
        return psfs * channels if len(psfs) == 1 else psfs

    @property
    def learned(self) -> "LearnedModel | None":
        """The model, if this mode uses one."""
        usable = self.refine and self.psf is None
        return cast("LearnedModel | None", self.model) if usable else None

    @property
    def removes_defects(self) -> bool:
        return self.defects == "remove"

    @property
    def fits_noise(self) -> bool:
        return isinstance(self.noise, str) and not self.sigma

    def idle(self) -> list[Notice]:
        """Return a notice for each setting that is given, but that this mode ignores."""
        users: dict[str, Notice] = {}
        if self.refine:
            strict = Notice("the strict estimator uses it.", Remedy.USE_STRICT)
            users |= dict.fromkeys(STRICT_ONLY, strict)
        else:
            users["strength"] = Notice("the best picture uses it.")
        if not self.learned:
            users["model"] = Notice("the best picture without a PSF uses it.")
        return [
            Notice(Keyword(name), "has no effect here: only", user)
            for name, user in users.items()
            if getattr(self, name) != getattr(Settings, name)
        ]


def defaults_for(task: str) -> dict[str, Any]:
    """Return the settings of one of the `TASKS`, with their defaults."""
    defaults = {
        f.name: f.default for f in fields(Settings) if f.name not in _UNUSED[task]
    }
    # A test should rarely give a false alarm, so its alpha is small. Denoising is best at the
    # median threshold, which is alpha = 0.5.
    tests = "alpha" in defaults and task not in ("denoise", "solve")
    return defaults | ({"alpha": 0.05} if tests else {})


def keywords_for(task: str) -> dict[str, Any]:
    """Return the settings that a task's function takes as `**settings`."""
    keywords = defaults_for(task)
    if task in _OWN_ALPHA:
        del keywords["alpha"]
    return keywords


def describe(name: str) -> Mapping[str, Any]:
    """Return a setting's "kind" and "help".

    It may also have "choices", "tabled" (its choices are a table of their own), "many"
    (one number per axis) or "most" (it runs from zero to that).
    """
    return next(f.metadata for f in fields(Settings) if f.name == name)


def flag(name: str) -> str:
    """Return the command's spelling of a setting."""
    return "--" + name.replace("_", "-")


def require_choice(
    name: str, value: Any, choices: Collection[str], own: str = ""
) -> None:
    """Refuse a value that is none of the choices. `own` names a class that would do too."""
    if isinstance(value, str) and value in choices:
        return
    options = ", ".join(map(repr, choices))
    if own:
        options += f", or a napari_mind.{own}"
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"Unknown {name} {value!r}. Use one of {options}.")


def _checked(name: str, value: Any, about: Mapping[str, Any]) -> Any:
    """Return a value in its plain Python form, or say what is wrong with it."""
    kind = about["kind"]
    if name in ("psf", "noise") and isinstance(value, list | tuple):
        return value[0] if name == "psf" and len(value) == 1 else tuple(value)
    if name in ("psf", "model") or "choices" in about or "tabled" in about:
        return value
    if kind is str:
        return parse_letters(name, value, "TZYX" if name == "joint_axes" else "TCZYXS")
    if kind is bool:
        if value not in (True, False):
            raise TypeError(
                Notice(Keyword(name), f"must be True or False, not {value!r}.")
            )
        return bool(value)
    if about.get("many") and hasattr(value, "__len__") and not isinstance(value, str):
        items = tuple(positive(name, item, kind) for item in value)
        return items[0] if name == "tile" and len(items) == 1 else items
    if name == "spacing":
        raise TypeError(f"spacing must have one number per axis, not {value!r}.")
    if "most" in about:
        if not 0 <= _number(name, value, kind) <= about["most"]:
            raise ValueError(
                Notice(
                    Keyword(name), f"must lie from 0 to {about['most']}, not {value}."
                )
            )
        return kind(value)
    return positive(name, value, kind)


def positive(name: str, value: Any, kind: type = float) -> Any:
    """Return a finite positive int or float, or say what is wrong with it."""
    if not 0 < _number(name, value, kind) < math.inf:
        raise ValueError(
            Notice(Keyword(name), f"must be positive and finite, not {value}.")
        )
    return kind(value)


def _number(name: str, value: Any, kind: type) -> float:
    wanted, noun = (
        (numbers.Integral, "whole number") if kind is int else (numbers.Real, "number")
    )
    if isinstance(value, bool) or not isinstance(value, wanted):
        raise TypeError(Notice(Keyword(name), f"must be a {noun}, not {value!r}."))
    return float(value)
