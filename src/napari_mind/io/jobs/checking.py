"""Checks one file against another, and writes the map and the repair."""

from napari_mind.base.monitor import Monitor
from napari_mind.base.stack import Stack
from napari_mind.io.inputs import paired
from napari_mind.io.jobs.output import Target, opened
from napari_mind.io.writers.base import FLOAT
from napari_mind.pipeline.checking import Comparison
from napari_mind.pipeline.verdict import Verdict
from napari_mind.settings.fields import Settings


def check_stacks(
    noisy: Stack,
    denoised: Stack,
    settings: Settings,
    monitor: Monitor,
    map_target: Target | None,
    repaired: Target | None,
) -> tuple[Verdict, str]:
    """Check, and write the map and the repair if asked. Return any complaint too."""
    raw, result = paired(noisy, denoised, settings)
    comparison = Comparison.of(raw.image, result, raw.settings, monitor, raw.names)
    noisy = raw.stack or noisy
    chunk, complaint = comparison.grid.tile, ""
    if map_target is None:
        verdict = comparison.check(None, None, monitor)
    else:
        with opened(map_target, noisy, FLOAT, chunk) as output:
            verdict = comparison.check(None, output.store, monitor)
            output.finish(None, monitor)
    if repaired is not None:
        with opened(repaired, noisy, FLOAT, chunk) as output:
            complaint = comparison.repair(output.store, monitor).complaint()
            output.finish(None, monitor)
    return verdict, complaint
