"""Which files Python opens while some code runs, whichever library opens them."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

_listeners: list[Callable[[str, bool], None]] = []


@contextlib.contextmanager
def watching(listener: Callable[[str, bool], None]) -> Iterator[None]:
    """Calls `listener(path, writes)` before any thread opens a file. It may raise to stop that."""
    _install()
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@functools.cache
def _install() -> None:
    """Python cannot take an audit hook away again, so one hook serves all listeners."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        for listener in tuple(_listeners):
            if event == "open" and not isinstance(arguments[0], int):
                listener(os.fsdecode(arguments[0]), bool(arguments[2] & (os.O_WRONLY | os.O_CREAT)))
            elif event == "os.rename":
                listener(os.fsdecode(arguments[1]), True)

    sys.addaudithook(hook)
