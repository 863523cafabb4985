"""The public functions on arrays."""

import warnings
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from napari_mind.arrays import MAX_JOINT_AXES, Array
from napari_mind.axes import Layout
from napari_mind.calibration import calibrated
from napari_mind.dictionaries import Dictionary
from napari_mind.estimator import Solution
from napari_mind.monitor import SILENT, ConvergenceWarning, Monitor
from napari_mind.noise.fit import fit_noise
from napari_mind.noise.model import NoiseModel
from napari_mind.pipeline import prepare
from napari_mind.report import Convergence
from napari_mind.sampling import sample_planes
from napari_mind.settings import Settings, positive
from napari_mind.sources import as_source


def denoise(
    image: Any, *, monitor: Monitor = SILENT, **settings: Any
) -> Array | da.Array:
    """Denoise an image or a stack."""
    plan = prepare(image, Settings.from_keywords(settings), monitor)
    if isinstance(image, da.Array):
        return plan.lazy()
    result, report = plan.in_memory(monitor)
    if complaint := report.convergence.complaint():
        warnings.warn(complaint, ConvergenceWarning, stacklevel=2)
    return result


def solve(image: Any, *, monitor: Monitor = SILENT, **settings: Any) -> Solution:
    """Compute the strict MIND estimator of one array in memory."""
    source = as_source(image)
    axes = _spatial_axes(source.ndim)
    chosen = Settings.from_keywords(settings)
    chosen = replace(chosen, axes=axes, joint_axes=axes, tile=max(source.shape))
    plan = prepare(np.asarray(source), chosen, monitor)
    volume = plan.layout.to_volume(plan.source)
    dtype = (
        np.float64 if (volume.dtype.kind, volume.itemsize) == ("f", 8) else np.float32
    )
    origin = (0,) * volume.ndim
    solution = plan.estimators[0].solve(
        volume, ~np.isfinite(volume), origin, monitor, dtype
    )
    if not solution.converged:
        last = solution.history[-1]
        complaint = Convergence(1, 1, last.constraint_gap, last.iteration).complaint()
        warnings.warn(str(complaint), ConvergenceWarning, stacklevel=2)
    return replace(solution, image=solution.image.reshape(source.shape))


def calibrate(
    shape: tuple[int, ...], dictionary: str | Dictionary = "cubes", alpha: float = 0.5
) -> float:
    """Return the threshold for an image of this shape, in units of sigma."""
    settings = Settings(dictionary=dictionary, alpha=alpha)
    shape = tuple(positive("shape", n, int) for n in shape)
    axes = _spatial_axes(len(shape))
    volume = Layout.of(shape, axes, axes).volume_shape
    return calibrated(volume, settings.dictionary_for(volume), settings.alpha, SILENT)


def estimate_noise(image: Any, method: str = "auto") -> NoiseModel:
    """Estimate an image's noise."""
    source = as_source(image)
    layout = Layout.of(source.shape, _spatial_axes(source.ndim), None)
    return fit_noise(sample_planes(source, layout, (), SILENT), method)


def _spatial_axes(ndim: int) -> str:
    if not 1 <= ndim <= MAX_JOINT_AXES:
        raise ValueError(
            f"One volume has 1 to {MAX_JOINT_AXES} axes, not {ndim}. For a stack of "
            "volumes, call denoise with axes=."
        )
    return "TZYX"[-ndim:]
