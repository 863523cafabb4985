from .api import calibrate, denoise, estimate_noise, solve
from .dictionaries.base import Atoms, Dictionary
from .dictionaries.filters import Filters
from .dictionaries.wavelets import Wavelets
from .estimator import Solution
from .layers import denoise_layer
from .monitor import CancelledError, ConvergenceWarning, Monitor
from .noise.model import NoiseModel
from .regularizers.base import Regularizer
from .regularizers.sobolev import Sobolev

__all__ = [
    "Atoms",
    "CancelledError",
    "ConvergenceWarning",
    "Dictionary",
    "Filters",
    "Monitor",
    "NoiseModel",
    "Regularizer",
    "Sobolev",
    "Solution",
    "Wavelets",
    "calibrate",
    "denoise",
    "denoise_layer",
    "estimate_noise",
    "solve",
]
