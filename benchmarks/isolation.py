"""Keep a timed run apart from other runs, and from the folder that it was started in."""

import contextlib
import json
import subprocess
import sys
import tempfile


def in_process(script, *arguments):
    """Run `script` in a fresh Python process, and read the JSON on the last line that it prints."""
    command = [sys.executable, script, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def compile_apart(equations, **options):
    """Compile jitcode's or jitcdde's equations to C, or raise."""
    # They build with setuptools, which would read the pyproject.toml of the folder that it is in.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        equations.compile_C(**options)
