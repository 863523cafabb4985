"""Turns a decision into a weight, so that a small change of the data changes little."""

from typing import Any

import numpy as np


def ramp(value: Any, start: float, end: float) -> Any:
    """Return 0 up to `start` and 1 from `end` on, with a straight line between them."""
    return np.clip((value - start) / (end - start), 0, 1)
