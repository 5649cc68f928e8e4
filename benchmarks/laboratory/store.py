"""Finished rows, kept for as long as the code that made them stays the same."""

import json
import time
from pathlib import Path

from cache import WORK, code

ROWS = WORK / f"laboratory-{code('.', Path(__file__).parent)}"


def kept(name, compute):
    path = ROWS / f"{name}.json"
    if not path.exists():
        found = compute()
        ROWS.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
        print(name, found, flush=True)
    return json.loads(path.read_text())


def timed(compute):
    """The result, and the CPU seconds of all its threads."""
    began = time.process_time()
    return compute(), time.process_time() - began
