"""Hidden variables, forecasts and Lyapunov analysis of chaotic systems from partial data."""

import gc
import sys
import threading
from typing import Any

import lazy_loader

# The exports are listed in __init__.pyi and load on first use, so that reading a file does not
# import JAX and a spectrum does not import the optimisers.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    # Importing JAX and xarray makes no garbage, yet the collector would search it again and again.
    # The collector is the whole process's, so only the main thread may pause it.
    if not gc.isenabled() or threading.current_thread() is not threading.main_thread():
        return _load(name)
    known = len(sys.modules)
    gc.disable()
    try:
        return _load(name)
    finally:
        # Thawed objects count as old, and so are seldom searched. What the user froze stays frozen.
        if len(sys.modules) > known and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()
