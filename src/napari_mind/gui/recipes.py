"""Settings as text that repeats a run: Python, or a command line."""

import re
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from napari_mind.core.settings import (
    BY_CHANNEL,
    CAMERA,
    COMPUTED,
    FROM_FILE,
    OPTICS,
    Settings,
    defaults_for,
    flag,
)
from napari_mind.deconvolution.optics import MeasuredPsf, Microscope, Psf
from napari_mind.denoising.learning.model import LearnedModel
from napari_mind.noise.model import NoiseModel


def _changed(settings: Settings) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in defaults_for("denoise")}
    if isinstance(model := settings.model, LearnedModel):
        if not model.path:
            raise ValueError(
                "The model has no file. Save it first, or save the settings."
            )
        values["model"] = model.path
    return {n: v for n, v in values.items() if v != defaults_for("denoise")[n]}


def _literal(value: Any) -> str:
    if isinstance(value, NoiseModel):
        if "map" in value.to_dict().values():
            raise ValueError(
                "A noise map does not fit in a line of code. Save the settings instead."
            )
        return f"mind.NoiseModel({', '.join(f'{k}={v!r}' for k, v in value.to_dict().items())})"
    if isinstance(value, Microscope):
        return f"mind.Microscope({', '.join(f'{k}={v!r}' for k, v in value.given().items())})"
    if isinstance(value, MeasuredPsf):
        return repr(_file_of(value))
    if isinstance(value, tuple):
        if value and all(isinstance(one, MeasuredPsf) for one in value):
            value = _files_of(value)
        return f"[{', '.join(map(_literal, value))}]"
    return repr(value)


def _file_of(psf: Psf) -> str:
    # A loaded record keeps only the file's name. The name of an array or a layer has no suffix.
    if not (
        isinstance(psf, MeasuredPsf) and (psf.path or re.search(r"\.\w+$", psf.name))
    ):
        raise ValueError("This PSF does not fit in a line. Save the settings instead.")
    return psf.path or psf.name


def _files_of(psfs: Sequence[Psf]) -> tuple[str, ...]:
    """Return the files that give these PSFs again, in this order.

    A file with several channels gives several PSFs that differ, and is named once for
    them all. A file that serves several channels with one PSF is named for each.
    """
    files, at = [], 0
    while at < len(psfs):
        files.append(name := _file_of(psfs[at]))
        own = [psf for psf in psfs if _file_of(psf) == name]
        at += sum(psf not in own[:n] for n, psf in enumerate(own))
    return _once_if_equal(files)


def _optics_flags(optics: Sequence[Microscope]) -> dict[str, tuple[Any, ...]]:
    flags = {"psf": _once_if_equal([one.kind or COMPUTED for one in optics])}
    for name, short in OPTICS.items():
        values = _once_if_equal([getattr(one, name) for one in optics])
        if len(values) > 1 and name not in BY_CHANNEL:
            raise ValueError(
                f"The channels differ in {flag(short)}, which takes one value. Save the "
                "settings, and pass --settings."
            )
        if values != (None,):
            flags[short] = tuple(FROM_FILE if v is None else v for v in values)
    return flags


def _once_if_equal(values: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(values[:1] if len(set(values)) == 1 else values)


def as_python(settings: Settings, layer_name: str) -> str:
    """Return code for napari's console."""
    keywords = "".join(
        f", {name}={_literal(v)}" for name, v in _changed(settings).items()
    )
    return (
        "import napari_mind as mind\n\n"
        f"layer = viewer.layers[{layer_name!r}]\n"
        f"for data, keywords, _ in mind.denoise_layer(layer{keywords}):\n"
        "    viewer.add_image(data, **keywords)\n"
    )


def as_command(settings: Settings, source: str, output: str, series: int = 0) -> str:
    words = [
        "napari-mind",
        "denoise",
        *(f"./{name}" if name.startswith("-") else name for name in (source, output)),
        *(["--series", str(series)] if series else []),
    ]
    values = _changed(settings)
    if not isinstance(noise := values.get("noise", ""), str):
        camera = values.pop("noise").to_dict() if isinstance(noise, NoiseModel) else {}
        if not camera or camera.keys() - CAMERA.keys() or "map" in camera.values():
            raise ValueError(
                "This noise model has no flags. Save the settings, and pass --settings."
            )
        values |= camera
    computed = [psf for psf in settings.psfs if isinstance(psf, Microscope)]
    if computed and len(computed) == len(settings.psfs):
        values |= _optics_flags(computed)
    elif settings.psfs:
        values["psf"] = _files_of(settings.psfs)
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif str(value).startswith("-"):
            words.append(f"{flag(name)}={value}")
        else:
            words += [
                flag(name),
                *map(str, value if isinstance(value, tuple) else [value]),
            ]
    if sys.platform == "win32":
        # Only double quotes work in both cmd and PowerShell. No file's name holds one.
        return " ".join(
            w if re.fullmatch(r"[\w.:=/\\-]+", w) else f'"{w}"' for w in words
        )
    return shlex.join(words)
