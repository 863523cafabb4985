from .api import calibrate, check, denoise, estimate_noise, repair, solve
from .checking import Verdict
from .dictionaries.base import Atoms, Dictionary
from .dictionaries.filters import Filters
from .dictionaries.wavelets import Wavelets
from .estimator import Solution
from .layers import denoise_layer
from .monitor import CancelledError, ConvergenceWarning, Monitor
from .noise.model import NoiseModel, NoiseWarning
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
    "NoiseWarning",
    "Regularizer",
    "Sobolev",
    "Solution",
    "Verdict",
    "Wavelets",
    "calibrate",
    "check",
    "denoise",
    "denoise_layer",
    "estimate_noise",
    "repair",
    "solve",
]
