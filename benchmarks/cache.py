"""Keys for finished work, so that a result is reused only while all that made it stays the same."""

import ast
import functools
import hashlib
import json
import time
from importlib.metadata import version
from pathlib import Path

from tiny import output

import chaosrecon as cr

WORK = output(Path(__file__).parent / "work")
PACKAGE = Path(cr.__file__).parent


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@functools.cache
def code(*places):
    """A digest of the Python files at `places`, less their comments and docstrings, and of JAX.

    A relative place lies in the package.
    """
    paths = [PACKAGE / place for place in places]
    files = [file for path in paths for file in (sorted(path.rglob("*.py")) or [path])]
    return digest(version("jax"), *map(_program, files))


def _program(file):
    tree = ast.parse(file.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.dump(tree)


def kept_rows(folder):
    """`kept(name, compute)`, whose rows last while the package and `folder` stay the same."""
    rows = WORK / f"{folder.name}-{code('.', folder)}"

    def kept(name, compute):
        path = rows / f"{name}.json"
        if not path.exists():
            found = compute()
            rows.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(found))
            print(name, found, flush=True)
        return json.loads(path.read_text())

    return kept


def timed(compute):
    """The result, and the CPU seconds of all its threads."""
    began = time.process_time()
    return compute(), time.process_time() - began
