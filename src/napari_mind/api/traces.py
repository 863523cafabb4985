"""The public function on traces."""

import math
import numbers
from typing import Any

import numpy as np

from napari_mind.api.arguments import require_one_channel
from napari_mind.core.memory import in_memory
from napari_mind.core.notices import warn
from napari_mind.core.sources import as_source
from napari_mind.core.xarrays import labelled_stack
from napari_mind.io.settings import settings_from
from napari_mind.measuring.steps.finder import Steps, steps_in


def find_steps(
    trace: Any,
    alpha: float = 0.05,
    sigma: float | None = None,
    min_step: float | None = None,
) -> Steps:
    """Find the fewest steps (change points) that fit a trace.

    A typical trace shows single molecules that bleach. See [steps in a trace](../steps.md).

    Parameters
    ----------
    trace : array, shape (T,)
        Intensities that are evenly spaced in time.
    alpha
        The chance of reporting too many steps. It is a bound if `sigma` is given and right,
        and is approximate if the noise is measured.
    sigma
        The standard deviation of the noise, which is then taken as white and Gaussian. By
        default, the noise is measured. It may then grow with the intensity, be skewed as
        counts of few photons are, and be autocorrelated.
    min_step
        Steps lower than this, in the trace's units, are not counted, and nor is drift. About
        half the height of a true step is a good value.

    Returns
    -------
    Steps
        `changes` has the index of the first sample after each step, and `intervals` the
        earliest and the latest such index. `fit` is the trace without noise, and `sigma` is
        the noise's standard deviation.

    Raises
    ------
    ValueError
        If the trace has several axes, has samples that are not finite, or has fewer than 8
        samples and no `sigma`. Also if a setting is out of range.

    Warns
    -----
    NoiseWarning
        If there are signs that the count is too high or too low. It says which, and why.

    Examples
    --------
    >>> import numpy as np
    >>> trace = np.random.default_rng(0).normal(np.repeat([12.0, 6.0, 0.0], 50))
    >>> find_steps(trace).changes.tolist()
    [50, 100]
    """
    if min_step is not None and (
        isinstance(min_step, bool)
        or not isinstance(min_step, numbers.Real)
        or not 0 <= min_step < math.inf
    ):
        raise ValueError(
            f"min_step must be None or a finite height of 0 or more, not {min_step!r}. "
            "It is positive for falling steps too."
        )
    settings = settings_from("measure", {"alpha": alpha, "sigma": sigma})
    if stack := labelled_stack(trace):
        require_one_channel(stack, "find_steps")
    source = as_source(stack or trace)
    # Formats add axes of length one to a trace.
    if source.ndim != 1 and not (stack and source.size == max(source.shape)):
        raise ValueError(f"A trace has one axis, not the shape {source.shape}.")
    samples = in_memory(source, "The trace", "Pass a part of it.").ravel()
    if not np.isfinite(samples).all():
        raise ValueError("The trace has NaN or infinite samples. Leave those out.")
    steps, notices = steps_in(samples, settings.alpha, settings.sigma, min_step)
    warn(notices)
    return steps
