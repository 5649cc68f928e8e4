"""Every benchmark runs, at a tiny size, and has a place for its tables: `make test-benchmarks`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
#: The longest come first. Each calibration takes long to compile, so few sections with one are run.
COMMANDS = [
    "laboratory exact",
    "everyday.py",
    "fields spectrum step rings",
    "stability known jumps along",
    "instruments study",
    "instruments causes",
    "measured.py",
    "discovery polynomial others",
    "paper l96-6_paper-literal_noise0_seed0 report",
    "training.py",
    "skeleton cycles",
    "peers.py",
    "sweeps.py",
    "gallery.py",
    "delays.py",
    "clvs.py",
    "fast_path.py",
    "calibration.py",
    "scaling.py",
    "reading.py",
]


def test_no_script_is_left_out():
    scripts = {one.name for one in HERE.glob("*.py") if "__main__" in one.read_text("utf-8")}
    scripts |= {one.parent.name for one in HERE.glob("*/__main__.py")}
    assert scripts - {Path(__file__).name} == {command.split()[0] for command in COMMANDS}


@pytest.mark.parametrize("command", COMMANDS)
def test_it_runs_and_leaves_the_manual_alone(command):
    def manual():
        return {path: path.stat().st_mtime for path in HERE.parent.glob("docs/**/*")}

    (script, *words), before = command.split(), manual()
    settings = os.environ | {"BENCHMARKS_TINY": "1", "MPLBACKEND": "agg"}
    run = [sys.executable, HERE / script, *words]
    done = subprocess.run(run, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert manual() == before
