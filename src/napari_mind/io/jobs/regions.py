"""Measures the regions of a stack, for the function, the command and the widget."""

from dataclasses import replace
from typing import Any

from napari_mind.base.monitor import Monitor
from napari_mind.base.stack import Stack
from napari_mind.io.labels import labels_for
from napari_mind.io.tables import calibrated
from napari_mind.pipeline.measuring.regions import measure_regions
from napari_mind.pipeline.measuring.results import Measurement
from napari_mind.settings.fields import Settings


def measure_stack(
    stack: Stack, labels: Any, background: Any, settings: Settings, monitor: Monitor
) -> Measurement:
    """Return the table of `measure`, with the stack's times and channel names.

    `labels` and `background` are whatever `measure` takes.
    """
    stack, settings = stack.fitting(settings)
    labels = labels_for(labels, stack, stack.axes)
    background = labels_for(background, stack, stack.axes, name="background")
    found = measure_regions(
        stack, labels, background, settings, monitor, stack.channel_labels
    )
    return replace(found, table=calibrated(found.table, stack))
