"""The public function that measures labelled regions in raw data."""

import warnings
from typing import Any, Unpack

from napari_mind.api.arguments import accepts, warn_of_guess
from napari_mind.api.keywords import MeasureKeywords
from napari_mind.core.monitor import SILENT, Monitor
from napari_mind.core.notices import warn
from napari_mind.core.xarrays import labelled_stack
from napari_mind.io.inputs import complete_input, prepare
from napari_mind.io.settings import settings_from
from napari_mind.measuring.regions import MeasureRegions
from napari_mind.measuring.tables import Table
from napari_mind.running.runner import Sink, run


@accepts("measure")
def measure(
    image: Any,
    labels: Any,
    background: Any = None,
    alpha: float = 0.05,
    *,
    monitor: Monitor = SILENT,
    **settings: Unpack[MeasureKeywords],
) -> Table:
    """Measure the mean and the summed intensity of each region, with error bars.

    The confidence intervals come from the noise model and its correlation. They cover the
    detector's noise, provided that the regions were not drawn by thresholding the same noisy
    pixels. Lazy input is read tile by tile.
    See also the [table of settings](../reference.md#settings).

    Parameters
    ----------
    image : array, shape ([T,] [C,] [Z,] Y, X)
        The raw data, in any form that `denoise` takes.
    labels : array of int, shape ([T,] [C,] [Z,] Y, X)
        Each region's number, with 0 outside the regions. A boolean mask, and a napari Labels
        or Shapes layer, also work. Labels without T or C are used for every frame or
        channel. Labels of one plane reach through all planes of a Z stack.
    background : int or array of bool
        A label's number, 0 for all pixels without a label, or a mask. Its mean is subtracted
        in each frame and channel, and its error is included in the intervals.
    alpha
        Each interval misses its true value with a chance of about alpha.
    monitor
        Receives the progress, and can cancel the call.

    Returns
    -------
    dict of arrays
        A [table](../measuring.md) with a row for each label, frame and channel. These are in
        the columns "label", and "T", "C" and "S" where the image has such axes. "pixels" is
        the region's size. "mean" and "sum" each have an interval, in columns that end in
        "_low" and "_high". "background" is there if one was given. "saturated" and "missing"
        count pixels, and "flag" is empty unless the row needs care.

    Raises
    ------
    TypeError
        If the image or the labels are a path and not an array, or the labels are not integers.
    ValueError
        If the labels do not fit the image's shape, are negative, or mark no region.

    Warns
    -----
    NoiseWarning
        If the noise model fits the image badly.

    Examples
    --------
    >>> import numpy as np
    >>> labels = np.zeros((32, 32), int)
    >>> labels[8:18, 8:18] = 1
    >>> image = np.random.default_rng(0).normal(100 + 20 * labels, 5)
    >>> table = measure(image, labels, sigma=5)
    >>> table["pixels"], (table["mean_high"] - table["mean"]).round(2)
    (array([100]), array([0.98]))
    """
    given = settings_from("measure", {**settings, "alpha": alpha})
    stack, chosen = complete_input(image, given)
    warn_of_guess(stack)
    prepared = prepare(MeasureRegions, stack, chosen, monitor)
    task = MeasureRegions.of(prepared, labels, background)
    result = run(task, prepared, Sink(), monitor)
    unnamed = not (given.axes or labelled_stack(image))
    through = len(task.others[0]) < len(stack.data) and getattr(labels, "ndim", 2) == 2
    if unnamed and stack.axes == "ZYX" and through:
        warnings.warn(
            "The image was taken as ZYX, so each region reaches through all its planes. Pass "
            "axes='TYX' for a row per frame, or axes='ZYX' to confirm.",
            stacklevel=2,
        )
    warn(result.notices)
    return result.value
