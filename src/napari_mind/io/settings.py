"""Makes settings from a user's keywords. It reads the files that they name, and checks all."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napari_mind.core.settings import (
    NOISE_KINDS,
    Settings,
    defaults_for,
    require_choice,
)
from napari_mind.deconvolution.optics import is_psf_list
from napari_mind.deconvolution.optics.measured import MeasuredPsf
from napari_mind.denoising.learning.model import LearnedModel, as_model
from napari_mind.io.psfs import psfs_in
from napari_mind.multiscale.choices import dictionary_of, solver_of
from napari_mind.noise.model import NoiseModel


def settings_from(task: str, keywords: Mapping[str, Any]) -> Settings:
    defaults = defaults_for(task)
    for name in keywords:
        if name not in defaults:
            raise TypeError(
                f"{task} has no setting {name!r}. Its settings are {', '.join(defaults)}."
            )
    values = {**defaults, **keywords}
    if values.get("psf") is not None:
        values["psf"] = [
            psf for given in is_psf_list(values["psf"]) for psf in psfs_in(given)
        ]
    if values.get("model") is not None:
        values["model"] = as_model(values["model"])
    noise = values["noise"]
    models = noise if isinstance(noise, list | tuple) else [noise]
    if not models or not all(isinstance(model, NoiseModel) for model in models):
        require_choice("noise", noise, NOISE_KINDS, "NoiseModel")
    settings = Settings(**values)
    dictionary_of(settings)
    solver_of(settings)
    return settings


def files_of(settings: Settings) -> list[Path]:
    """Return the files that the PSFs and the model came from. No output may replace one."""
    given = (*settings.psfs, settings.model)
    read = [one for one in given if isinstance(one, MeasuredPsf | LearnedModel)]
    return [Path(one.path) for one in read if one.path]
