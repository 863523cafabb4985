"""Settings as text that repeats a run: Python, or a command line."""

import re
import shlex
import sys
from typing import Any

from napari_mind.noise.model import NoiseModel
from napari_mind.optics import MeasuredPsf, Microscope, Psf
from napari_mind.settings.fields import (
    CAMERA,
    COMPUTED,
    OPTICS,
    Settings,
    defaults_for,
    flag,
)


def _changed(settings: Settings) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in defaults_for("denoise")}
    return {n: v for n, v in values.items() if v != defaults_for("denoise")[n]}


def _literal(value: Any) -> str:
    if isinstance(value, NoiseModel):
        if "map" in value.to_dict().values():
            raise ValueError(
                "Maps do not fit in a line of code. Save the settings instead."
            )
        return f"mind.NoiseModel({', '.join(f'{k}={v!r}' for k, v in value.to_dict().items())})"
    if isinstance(value, Microscope):
        return f"mind.Microscope({', '.join(f'{k}={v!r}' for k, v in value.given().items())})"
    if isinstance(value, MeasuredPsf):
        return repr(_file_of(value))
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return repr(value)


def _file_of(psf: Psf) -> str:
    if not (isinstance(psf, MeasuredPsf) and psf.name):
        raise ValueError("This PSF does not fit in a line. Save the settings instead.")
    return psf.path or psf.name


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
        *["--series", str(series)] * bool(series),
    ]
    values = _changed(settings)
    if not isinstance(noise := values.get("noise", ""), str):
        camera = values.pop("noise").to_dict() if isinstance(noise, NoiseModel) else {}
        if not camera or camera.keys() - CAMERA.keys() or "map" in camera.values():
            raise ValueError(
                "This noise model has no flags. Save the settings, and pass --settings."
            )
        values |= camera
    if isinstance(psf := settings.psf, Microscope):
        values |= {
            OPTICS.get(name, "psf"): value for name, value in psf.given().items()
        }
        values["psf"] = psf.kind or COMPUTED
    elif settings.psfs:
        values["psf"] = tuple(dict.fromkeys(map(_file_of, settings.psfs)))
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
