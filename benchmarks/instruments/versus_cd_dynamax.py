"""Uneven samples of x and rough parameters, given to us and to cd-dynamax."""

import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import awkward
import numpy as np
from cache import timed
from isolation import answer, in_process
from report import table

import chaosrecon as cr

GUESS, NAMES = (12.0, 25.0, 3.0), ("sigma", "rho", "beta")
#: Both filters are still finding the state in the first samples.
SKIPPED = 100


def cells(states, estimates, seconds, truth):
    errors = np.sqrt(np.mean((states - truth)[SKIPPED:] ** 2, axis=0)) / truth.std(axis=0)
    return [
        f"{errors[1:].max():.2%}",
        ", ".join(f"{v:.4g}" for v in estimates),
        *map(float, seconds),
    ]


def ours(case):
    def run():
        found = cr.calibrate(cr.systems.lorenz63(*GUESS), case.measured)
        return found, cr.reconstruct(found, case.measured).state.values

    (_, cold), ((found, states), warm) = timed(run), timed(run)
    estimates = [found.parameters[name] for name in NAMES]
    return cells(states, estimates, (cold, warm), case.truth.state.values)


def comparison(python):
    case, script = awkward.uneven(), Path(__file__).with_name("run_cd_dynamax.py")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "run.npz")
        np.savez(file, x=case.measured.x, time=case.measured.time, guess=GUESS)
        subprocess.run([python, "-I", script, file], check=True, stdin=subprocess.DEVNULL)
        theirs = dict(np.load(file))
    version, rows = theirs.pop("version"), [["chaosrecon", *in_process(__file__)]]
    for kind, states in zip(("filter", "smoother"), theirs.pop("states"), strict=True):
        found = cells(states, **theirs, truth=case.truth.state.values)
        rows.append([f"cd-dynamax {version}, its {kind}", *found])
    return table(["Tool", "Largest hidden error", "σ, ρ, β", "CPU s, cold", "Warm"], rows)


if __name__ == "__main__":
    answer(ours(awkward.uneven()))
