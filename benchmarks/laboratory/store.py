"""Finished rows, kept for as long as the code that made them stays the same."""

import hashlib
import json
import time
from pathlib import Path

import chaosrecon as cr

_SOURCES = sorted([*Path(cr.__file__).parent.rglob("*.py"), Path(__file__).with_name("cases.py")])
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
WORK = Path(__file__).parents[1] / "work" / f"laboratory-{_DIGEST}"


def kept(name, compute):
    path = WORK / f"{name}.json"
    if not path.exists():
        found = compute()
        WORK.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
        print(name, found, flush=True)
    return json.loads(path.read_text())


def timed(compute):
    """The result, and the CPU seconds of all its threads."""
    began = time.process_time()
    return compute(), time.process_time() - began
