"""MIND: the smoothest image whose residual looks like noise at every place and scale."""

import lazy_loader

# The exported names are in __init__.pyi. They load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
