"""The public function on traces."""

from typing import Any

import numpy as np

from napari_mind.base.sources import as_source
from napari_mind.io.inputs import Input
from napari_mind.pipeline.measuring.steps import Steps, steps_in
from napari_mind.settings.fields import Settings


def find_steps(trace: Any, alpha: float = 0.05, sigma: float | None = None) -> Steps:
    """Find the fewest steps that fit a trace, such as a single molecule's bleaching.

    Parameters
    ----------
    alpha
        The most that the chance of reporting too many steps may be.
    sigma
        The level of the noise, which is taken as white and Gaussian. Measured unless given.

    Examples
    --------
    >>> trace = np.random.default_rng(0).normal(np.repeat([12.0, 6.0, 0.0], 50))
    >>> find_steps(trace).changes.tolist()
    [50, 100]
    """
    given = Input.of(trace, Settings(alpha=alpha, sigma=sigma))
    given.require_one_channel("find_steps")
    settings, source = given.settings, as_source(given.data)
    # Formats add axes of length one to a trace.
    if source.ndim != 1 and not (given.stack and source.size == max(source.shape)):
        raise ValueError(f"A trace has one axis, not the shape {source.shape}.")
    samples = np.asarray(source).ravel()
    if not np.isfinite(samples).all():
        raise ValueError("The trace has NaN or infinite samples. Leave those out.")
    return steps_in(samples.astype(np.float64), settings.alpha, settings.sigma, None)[0]
