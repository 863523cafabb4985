"""The sink of a denoised image, which also stores the record of its run."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dask.tokenize import tokenize

from napari_mind.core.monitor import Monitor
from napari_mind.core.outputs import Target
from napari_mind.core.settings import Settings
from napari_mind.deconvolution.optics.microscope import Microscope
from napari_mind.denoising.report import Report
from napari_mind.denoising.task import Denoise, result_of
from napari_mind.io import record
from napari_mind.io.writers.base import FLOAT
from napari_mind.jobs.identity import Job, unfinished
from napari_mind.jobs.provenance import as_stored
from napari_mind.jobs.sinks import ImageFile
from napari_mind.noise.prepared import Prepared
from napari_mind.running.task import Result, Task


class ResultFile(ImageFile):
    """`about` joins the record."""

    def identity(self, task: Task[Any]) -> Mapping[str, Any]:
        assert isinstance(task, Denoise)
        about, criteria = self.about, task.criteria
        with contextlib.suppress(OSError, ValueError):
            about = as_stored(about, Job.load(self.target).task, self.stack)
        return {
            **about,
            "own objects": _custom_token(criteria.settings),
            "noise map": [
                _rounded(model.sigma) for model in criteria.noise if model.mapped
            ],
        }

    def earlier_job(self, wanted: Job, image: Prepared) -> Job | None:
        self._restarted = _begun_with_another_psf(image, self.target)
        job = unfinished(self.target, wanted)
        if job is None or self._restarted:
            return None
        if len(job.tile) != len(wanted.tile) or any(
            n > 1 and axis not in image.layout.joint for axis, n in enumerate(job.tile)
        ):
            raise FileExistsError(
                f"{self.target.folder} was begun by a release that misread this input's axes. "
                "Remove that folder to start again."
            )
        return job

    def finish(self, result: Result[Report], monitor: Monitor) -> Result[Report]:
        report = replace(
            result.value,
            releases=self.job.releases,
            restarted=self._restarted,
            rounded_to="" if np.can_cast(FLOAT, self.dtype) else self.dtype.name,
        )
        self.writer.finish(record.run_record(report) | dict(self.about), monitor)
        return result_of(report)


def _begun_with_another_psf(image: Prepared, target: Target) -> bool:
    """Tell whether an unfinished job's tiles would not match those of this release.

    Release 0.2.0 did not remove the haze of a wide-field stack, and it used an image of many
    beads as if it were one PSF.
    """
    try:
        job = Job.load(target)
    except (OSError, ValueError):
        return False
    stored = job.task["settings"].get("psf")
    if not (stored and job.releases[0].startswith("napari-mind 0.2.")):
        return False
    hazy = "Z" in image.layout.joint_letters and any(
        isinstance(psf, Microscope) and psf.kind in (None, "widefield")
        for psf in image.settings.psfs
    )
    today = record.settings_record(image.settings)["settings"]["psf"]
    return hazy or record.kernels(stored) != record.kernels(today)


def _custom_token(settings: Settings) -> str:
    """Return a digest of the user's own objects, which a record only names."""
    own = [getattr(settings, name) for name in ("dictionary", "regularizer")]
    own = [value for value in own if not isinstance(value, str)]
    return tokenize(own) if own else ""


def _rounded(sigma: Any) -> str:
    """Return a map's mean, without the last digits, which differ between machines."""
    return f"{np.mean(sigma):.4g}"
