"""What chaosrecon raises and warns. Every message names the cause and the remedy."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

_silent = contextvars.ContextVar("silent", default=False)


class InputError(ValueError):
    """An argument, a file or a request that cannot be used as it is.

    It is a `ValueError`. Its message names the cause and the remedy.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> try:
    ...     cr.systems.lorenz96(dim=2)
    ... except cr.InputError as error:
    ...     print("dim" in str(error))
    True
    """


class DivergenceError(InputError, ArithmeticError):
    """The state of a run became infinite or NaN.

    It is an `InputError`, since the cause is the equations, their start or their step. Its message
    gives the time at which it happened.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> try:
    ...     cr.trajectory(cr.systems.logistic(r=5), 100)
    ... except cr.DivergenceError:
    ...     print("diverged")
    diverged
    """


class ChaosReconWarning(UserWarning):
    """The work went on, but there is something to know before using the result.

    Python's `warnings` module can silence it, or turn it into an error.

    Examples
    --------
    >>> import warnings
    >>> import chaosrecon as cr
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     dimension = cr.kaplanyorke_dim([0.9, 0.0])  # It needs a negative exponent too.
    >>> caught[0].category is cr.ChaosReconWarning
    True
    """


def warn(message: str) -> None:
    """Points at the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    if not _silent.get():
        warnings.warn(message, ChaosReconWarning, stacklevel=level)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drops our own warnings in this thread. `warnings.catch_warnings` would reach every thread."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
