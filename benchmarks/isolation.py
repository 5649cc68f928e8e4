"""Keep a timed run apart from other runs, and from the folder that it was started in."""

import compileall
import contextlib
import functools
import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path

#: Tells an answer from whatever a library prints.
_ANSWER = "answer: "


def in_process(script, *arguments):
    """Run `script` in a fresh Python process, and give its one `answer`."""
    with conversation(script, *arguments) as (first, _):
        return first


@contextlib.contextmanager
def conversation(script, *arguments):
    """Keep `script` running. Gives its first `answer`, and a function that asks it for another."""
    _byte_compile()
    command = [sys.executable, script, *map(str, arguments)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def listen():
            for line in process.stdout:
                if line.startswith(_ANSWER):
                    return json.loads(line.removeprefix(_ANSWER))
            raise subprocess.CalledProcessError(process.wait(), command)

        def ask():
            print(file=process.stdin, flush=True)
            return listen()

        yield listen(), ask
        process.communicate()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)


@functools.cache
def _byte_compile():
    """pip does this for the peers. Where Python may not cache, a clone is parsed at each start."""
    compileall.compile_dir(Path(importlib.util.find_spec("chaosrecon").origin).parent, quiet=1)


def answer(value):
    """The other end of `conversation`."""
    print(f"\n{_ANSWER}{json.dumps(value)}", flush=True)


def compile_apart(equations, **options):
    """Compile jitcode's or jitcdde's equations to C, or raise."""
    # They build with setuptools, which would read the pyproject.toml of the folder that it is in.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        equations.compile_C(**options)
