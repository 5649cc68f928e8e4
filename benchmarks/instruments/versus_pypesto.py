"""Fourteen days of influenza, given to us and to pyPESTO."""

import json
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
import rigs
from cache import timed
from isolation import answer, in_process
from report import table


def intervals(draws):
    each = np.quantile(draws, [0.5, 0.025, 0.975], axis=1).T
    return [f"{middle:.3g} ({low:.3g} to {high:.3g})" for middle, low, high in each]


def ours():
    (_, cold), ((found, _), warm) = (timed(lambda: rigs.influenza(None)) for _ in range(2))
    draws = found.draws()
    return [*intervals([draws[name].values[0] for name in "bg"]), cold, warm]


def comparison(python):
    command = [python, "-I", Path(__file__).with_name("run_pypesto.py"), json.dumps(rigs.BEDS)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    version, draws, seconds = json.loads(printed.splitlines()[-1])
    rows = [
        ["chaosrecon", *in_process(__file__)],
        [f"pyPESTO {version}", *intervals(draws), seconds, seconds],
    ]
    return table(["Tool", "b, with its 95% interval", "g", "CPU s, cold", "Warm"], rows)


if __name__ == "__main__":
    answer(ours())
