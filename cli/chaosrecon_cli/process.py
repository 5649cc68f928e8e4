"""Settings of the whole process, which a command may change and the library may not."""

import _thread
import atexit
import contextlib
import gc
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any


@atexit.register
def _spare_the_last_collection() -> None:
    """It would walk every object of JAX, only for the process to end.

    But HDF5 closes what is left open after Python has gone, and crashes if that is a Python file.
    """
    if "h5py" not in sys.modules:
        gc.freeze()


@contextlib.contextmanager
def tuned_process() -> Iterator[None]:
    """Collects garbage less often, and sees that Ctrl-C always ends in KeyboardInterrupt."""
    pressed = False

    def on_signal(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def on_ignored(lost: Any) -> None:
        # Python drops an exception that lands in JAX's garbage-collection hook.
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            usual(lost)

    with contextlib.ExitStack() as restore:
        restore.callback(gc.set_threshold, *gc.get_threshold())
        # At Python's own threshold, a fifth of a short run goes on collections during imports.
        gc.set_threshold(50_000)
        restore.callback(setattr, sys, "unraisablehook", usual := sys.unraisablehook)
        sys.unraisablehook = on_ignored
        in_charge = threading.current_thread() is threading.main_thread()
        if in_charge and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, on_signal))
        try:
            yield
        except Exception:
            # An extension module that is interrupted as it loads raises ImportError.
            if pressed:
                raise KeyboardInterrupt from None
            raise
