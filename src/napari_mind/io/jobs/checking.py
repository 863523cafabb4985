"""Checks one file against another, and writes the map and the repair."""

from dataclasses import replace
from typing import Any

from napari_mind.base.monitor import Monitor
from napari_mind.io.jobs.output import Target, opened
from napari_mind.io.stack import Stack
from napari_mind.io.writers.base import FLOAT
from napari_mind.pipeline.checking import Comparison
from napari_mind.pipeline.verdict import Verdict
from napari_mind.settings.fields import Settings


def check_stacks(
    noisy: Stack,
    denoised: Stack,
    settings: Settings,
    monitor: Monitor,
    evidence: Target | None,
    repaired: Target | None,
) -> tuple[Verdict, str]:
    """Check, and write the map and the repair if asked. Return any complaint too."""
    noisy, settings = noisy.fitting(settings)
    comparison = Comparison.of(noisy.data, _aligned(denoised, noisy), settings, monitor)
    comparison = replace(comparison, names=noisy.channel_labels)
    chunk, complaint = comparison.grid.tile, ""
    if evidence is None:
        verdict = comparison.check(None, lambda region, values: None, monitor)
    else:
        with opened(evidence, noisy, FLOAT, chunk) as output:
            verdict = comparison.check(None, output.write, monitor)
            output.finish(None, monitor)
    if repaired is not None:
        with opened(repaired, noisy, FLOAT, chunk) as output:
            complaint = comparison.repair(output.write, monitor).complaint()
            output.finish(None, monitor)
    return verdict, complaint


def _aligned(denoised: Stack, noisy: Stack) -> Any:
    """Undo a format's reordering of the axes, if their labels show how."""

    def long_axes(stack: Stack) -> str:
        letters = zip(stack.axes, stack.data.shape, strict=True)
        return "".join(a for a, n in letters if n > 1).replace("S", "C")

    have, wanted = long_axes(denoised), long_axes(noisy)
    if (
        denoised.axes_guessed
        or have == wanted == ""
        or sorted(have) != sorted(set(wanted))
    ):
        return denoised.data
    data = denoised.data.squeeze().transpose([have.index(a) for a in wanted])
    fits = data.shape == tuple(n for n in noisy.data.shape if n > 1)
    return data.reshape(noisy.data.shape) if fits else denoised.data
