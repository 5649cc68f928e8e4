"""Ctrl-C. A command may change how the whole process handles it, and the library may not."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Sees that Ctrl-C always ends in KeyboardInterrupt."""
    pressed = False

    def on_signal(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def on_ignored(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception that lands in JAX's garbage-collection hook.
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            usual(lost)

    with contextlib.ExitStack() as restore:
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
