from .api import calibrate, denoise, estimate_noise, solve
from .estimator import Solution
from .layers import denoise_layer
from .monitor import CancelledError, ConvergenceWarning, Monitor
from .noise.model import NoiseModel

__all__ = [
    "CancelledError",
    "ConvergenceWarning",
    "Monitor",
    "NoiseModel",
    "Solution",
    "calibrate",
    "denoise",
    "denoise_layer",
    "estimate_noise",
    "solve",
]
