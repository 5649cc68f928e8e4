"""Keys for finished work, so that a result is reused only while all that made it stays the same."""

import ast
import functools
import hashlib
from importlib.metadata import version
from pathlib import Path

import chaosrecon as cr

WORK = Path(__file__).parent / "work"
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
