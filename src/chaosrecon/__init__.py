"""Hidden variables, forecasts and Lyapunov analysis of chaotic systems from partial data."""

import lazy_loader

# The exports are listed in __init__.pyi and load on first use, so that reading a file does not
# import JAX and a spectrum does not import the optimisers.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
