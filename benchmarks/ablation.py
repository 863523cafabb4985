"""Switches each stage and correction of the estimator off in turn, and scores the result.

The tables go into docs/ablation.md.
"""

import math
import warnings
from contextlib import nullcontext
from unittest.mock import patch

from constants import changed
from pages import publish, table
from suites import denoiser, movies

from napari_mind.core.convergence import Snapshot
from napari_mind.denoising import stages
from napari_mind.denoising.filter import (
    details,
    dynamic_range,
    equalisation,
    filtering,
    low_rank,
    motion,
    outliers,
    single_frames,
)
from napari_mind.multiscale import constraint


def skipped(owner, name):
    """Replace a stage by one that returns its first argument."""
    return patch.object(owner, name, lambda first, *_: first)


def unequalised(volume, usual=stages.equalise_variance):
    return volume.measured, usual(volume)[1]


def unconstrained(constraint, picture, _):
    constraint.history = [Snapshot(1, 0.0, 0.0, 0.0, 0.0)]
    return picture


def unbalanced(values, *strides, usual=details.smooth_by_strides):
    return 0 if strides == details._BALANCE else usual(values, *strides)


IMAGES = {
    "nothing": nullcontext(),
    "variance equalisation": patch.object(stages, "equalise_variance", unequalised),
    "… its allowance for missing pixels": patch.object(
        equalisation, "_LEAST_PRESENT", 1
    ),
    "limit on outliers": skipped(stages, "limit_outliers"),
    "… its conservation of intensity": patch.object(
        outliers, "_mean_over", lambda *_: 0
    ),
    "offsets of lines": skipped(stages, "remove_line_offsets"),
    "second pass for the background": patch.object(
        dynamic_range, "_WIDE_RANGE", (1e9, 2e9)
    ),
    "detail network": skipped(stages, "apply_detail_network"),
    "… its local balance of intensity": patch.object(
        details, "smooth_by_strides", unbalanced
    ),
    "… its allowance for averaged planes": patch.object(
        filtering, "_USUAL_PLANES", 1e9
    ),
    "MIND constraint": patch.object(constraint.Constraint, "enforce", unconstrained),
    "… its round bumps": patch.object(constraint, "bumps_for", lambda *_: None),
    "… its surplus for clear signal": changed(constraint, "_DOUBLING_EXCESS", math.inf),
}
MOVIES = {
    "nothing": nullcontext(),
    "motion correction": patch.object(
        stages, "estimate_motion", lambda *_: motion.NO_MOTION
    ),
    "low-rank denoising": skipped(stages, "denoise_low_rank"),
    "… its protection of transients": patch.object(low_rank, "_SUDDEN", 1e6),
    "mixing with single frames": skipped(stages, "mix_in_single_frames"),
    "… its protection of flashes": patch.object(single_frames, "_FLASH", (1e6, 2e6)),
}


def formatted(name, value):
    digits = 2 if name.endswith(("dB", "sigma")) else int(name.endswith("photons"))
    return f"{value:.{digits}f}"


def ablate(marker, suite, switches):
    rows = []
    for label, switch in switches.items():
        with switch:
            scores = suite.scores()
        rows.append([label, *(formatted(*score) for score in scores.items())])
    publish("ablation.md", marker, table(["switched off", *scores], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ablate("images", denoiser, IMAGES)
    ablate("movies", movies, MOVIES)
