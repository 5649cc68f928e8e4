"""Our filter beside DAPPER's square-root ensemble filter, on DAPPER's data."""

import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from cache import timed
from report import table
from store import kept

import chaosrecon as cr
from chaosrecon.assimilation.prediction import FilterPredictor

#: The equations, the time between measurements, and the error that DAPPER quotes.
CASES = {
    "Lorenz-96": (cr.systems.lorenz96(40, dt=0.05), 0.05, 0.18),
    "Lorenz-63": (cr.systems.lorenz63(), 0.25, 0.60),
    "KS": (cr.systems.kuramoto_sivashinsky(32 * math.pi, 128, 0.5), 1.0, 0.115),
}
LOCALISED = {
    "Lorenz-96, 40 sites": (*CASES["Lorenz-96"][:2], 0.22),
    "Lorenz-96, 1,000 sites": (cr.systems.lorenz96(1000, forcing=8.17, dt=0.01), 0.1, 0.07),
    "KS, 128 points": (*CASES["KS"][:2], 0.18),
}


def row(name, python):
    system, dt, quoted = (CASES | LOCALISED)[name]
    cycles, skipped = (6000, 1000) if system.u0.size < 1000 else (900, 400)
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(__file__).with_name("run_dapper.py"), Path(folder, "run.npz")
        command = [python, "-I", script, name, str(cycles), file]
        subprocess.run(command, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        theirs = dict(np.load(file))
    every = system.u0.size // theirs["seen"].shape[1]
    coords = {"component": list(system.components[::every])}
    seen = xr.DataArray(theirs["seen"], coords, ("time", "component"))
    # DAPPER is told the noise and the inflation. We are told nothing, and tune first.
    filter, tuning = timed(lambda: FilterPredictor(system, seen, dt, False, smooth=False))
    found, seconds = timed(lambda: filter.reconstruct(0))
    errors = np.sqrt(((found["state"] - theirs["truth"]) ** 2).mean(axis=1))
    ours, dappers = (1e6 * float(t) / len(errors) for t in (seconds, theirs["seconds"]))
    return [
        name,
        quoted,
        float(theirs["errors"][skipped:].mean()),
        float(errors[skipped:].mean()),
        f"{theirs['members']}; {filter.about['method']}",
        dappers,
        ours,
        dappers / ours,
        tuning,
        f"{theirs['seconds'] / (seconds + tuning):.2g}",
    ], str(theirs["version"])


def comparison(python, cases=CASES):
    found = [kept(f"dapper {name}", lambda name=name: row(name, python)) for name in cases]
    header = ["Case", "Quoted error", "DAPPER's error", "Our error", "Members: DAPPER's; ours"]
    header += ["DAPPER, µs a sample", "Ours", "Ratio", "Our start (s)", "Ratio with our start"]
    return table(header, [cells for cells, _ in found]) + f"\n\nDAPPER {found[0][1]}."
