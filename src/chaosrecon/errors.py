"""What chaosrecon raises and warns. Every message names the cause and the remedy."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator

_silent = contextvars.ContextVar("silent", default=False)


class InputError(ValueError):
    """An argument, a file or a request that cannot be used as it is."""


class DivergenceError(InputError, ArithmeticError):
    """The state left the finite numbers."""


class ChaosReconWarning(UserWarning):
    """The work went on, but there is something to know before using the result."""


def warn(message: str) -> None:
    if not _silent.get():
        warnings.warn(message, ChaosReconWarning, stacklevel=3)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drops our own warnings in this thread. `warnings.catch_warnings` would reach every thread."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
