"""Carries an exception from a user's Python function out through compiled code, unchanged.

XLA keeps only the text of an exception. So the exception waits here, under a ticket in that text.
"""

import contextlib
from collections.abc import Iterator

_waiting: dict[str, BaseException] = {}


def ticket_for(error: BaseException) -> RuntimeError:
    """What a callback raises in place of `error`."""
    _waiting[ticket := f"[exception {id(error)}]"] = error
    return RuntimeError(f"{ticket} {error!r}")


@contextlib.contextmanager
def relayed() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        text = f"{error} {error.__cause__}"
        for ticket in list(_waiting):
            if ticket in text:
                original = _waiting.pop(ticket)
                raise original from original.__cause__
        raise


def is_relayed(error: Exception) -> bool:
    return any(ticket in str(error) for ticket in list(_waiting))
