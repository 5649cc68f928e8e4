"""With BENCHMARKS_TINY=1, a script does a token of its work, to show that it still runs.

Its figures then mean nothing, so it leaves the manual and the finished work alone.
"""

import os
import tempfile
from pathlib import Path

TINY = os.environ.get("BENCHMARKS_TINY") == "1"
#: Keywords for `fit`.
BRIEFLY = {"updates": 100, "cells": 12, "ensemble": 1} if TINY else {}
_scratch = tempfile.TemporaryDirectory() if TINY else None


def sized(full, tiny):
    return tiny if TINY else full


def few(cases):
    """All the cases, or the first."""
    return list(cases)[: sized(None, 1)]


def output(folder):
    """The folder to write to."""
    return Path(_scratch.name) if TINY else folder
