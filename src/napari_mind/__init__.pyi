from .api.checking import check, repair
from .api.denoising import calibrate, denoise, estimate_noise, psf_from_beads, solve
from .api.detection import evidence, find_spots
from .api.files import denoise_file
from .api.layers import denoise_layer
from .api.learning import learn
from .api.regions import measure
from .api.traces import find_steps
from .checking.verdict import Verdict
from .core.monitor import CancelledError, ConvergenceWarning, Monitor
from .deconvolution.optics.microscope import Microscope
from .denoising.learning.model import LearnedModel, ModelWarning
from .io.reading import load_settings, read
from .measuring.evidence import Evidence, Spot
from .measuring.steps.finder import Steps
from .multiscale.dictionaries.base import Atoms, Dictionary
from .multiscale.dictionaries.filters import Filters
from .multiscale.dictionaries.wavelets import Wavelets
from .multiscale.estimator import Solution
from .multiscale.regularizers.base import Regularizer
from .multiscale.regularizers.sobolev import Sobolev
from .noise.model import NoiseModel, NoiseWarning

__all__ = [
    "Atoms",
    "CancelledError",
    "ConvergenceWarning",
    "Dictionary",
    "Evidence",
    "Filters",
    "LearnedModel",
    "Microscope",
    "ModelWarning",
    "Monitor",
    "NoiseModel",
    "NoiseWarning",
    "Regularizer",
    "Sobolev",
    "Solution",
    "Spot",
    "Steps",
    "Verdict",
    "Wavelets",
    "calibrate",
    "check",
    "denoise",
    "denoise_file",
    "denoise_layer",
    "estimate_noise",
    "evidence",
    "find_spots",
    "find_steps",
    "learn",
    "load_settings",
    "measure",
    "psf_from_beads",
    "read",
    "repair",
    "solve",
]
