"""What a SOURCE is, and which options apply to it."""

import difflib
import os
import re
from collections.abc import Sequence
from typing import Any

import click

from .equations import BUILT_INS, built_in, script
from .terminal import Mistake

Given = dict[str, Any]
_SAVED = {"model": "a model", "calibration": "a calibration"}


def kind_of(sources: Sequence[str]) -> str:
    """ "equations", "a model", "a calibration" or "measurements"."""
    kinds = [kind_of_one(source) for source in sources]
    if len(kinds) > 1 and set(kinds) != {"measurements"}:
        raise Mistake(
            "Only files of measurements can be given together. To fit them with known "
            "equations, name those with --physics."
        )
    return kinds[0]


def refuse(kind: str, *groups: Given) -> None:
    """Options that would do nothing are mistakes, not to be passed over."""
    given = {name for group in groups for name, value in group.items() if value is not None}
    for option in click.get_current_context().command.params:
        if option.name in given:
            flag = "/".join([*option.opts[-1:], *option.secondary_opts])
            raise Mistake(f"{flag} does not apply to {kind}. Leave it out.")


def kind_of_one(text: str) -> str:
    path = os.path.expanduser(text)
    if script(text) or built_in(text):
        return "equations"
    if os.path.isfile(path):
        with open(path, "rb") as file:
            # Only an HDF5 file is worth the import that it takes to ask.
            if file.read(4) != b"\x89HDF":
                return "measurements"
        from chaosrecon.io.disk.container import kind_of as saved_kind

        return _SAVED.get(saved_kind(path) or "", "measurements")
    if os.path.exists(path):
        return "measurements"
    if re.search(r"[./\\]", text):
        raise Mistake(f"There is no file {text}. Check the path.")
    close = sorted(difflib.get_close_matches(text.lower(), BUILT_INS, 2))
    raise Mistake(
        f"{text!r} is neither a file nor a built-in ({', '.join(BUILT_INS)}). "
        + (
            f"Did you mean {' or '.join(close)}?"
            if close
            else "For your own equations, use file.py:name."
        )
    )
