"""The jobs whose stores are kept beside this file, a folder for each version of Python.

`python jobs.py FOLDER` writes them. format-1.tar.xz was written by release 0.1.0, and
each later one by the first code with that format. A job's code is part of its identity, so
these must not be edited. Their data is exact, and so the same to the bit on every machine.
"""

import functools
import sys
from pathlib import Path

import jax
import numpy as np
from click.testing import CliRunner

import chaosrecon as cr
from chaosrecon import remake
from chaosrecon_cli import main

MODEL = Path(__file__).parents[2] / "learning" / "model-format-1.nc"
BRIEF = {"cells": 4, "updates": 40, "ensemble": 1}
SCRIPT = "import chaosrecon as cr\nsystem = cr.Map(lambda u, p, n: p['r'] * u, 1, {'r': 1, 'q': 0})"


def triangle(period):
    return np.abs(np.arange(1000) % period - 11)


# Each takes `n`: at 0 it is the stored job, and at 1 another that differs in one thing.
def built_in(n, store):
    function = cr.systems.lorenz96 if n else cr.systems.lorenz63
    return cr.sweep(function, {"dt": [0.01]}, T=50, store=store)


def partial_built_in(n, store):
    return cr.sweep(functools.partial(cr.systems.henon, b=0.3 + n), {"a": [1.4]}, store=store)


def flow(n, store):
    system = cr.systems.lorenz63(sigma=10 + n)
    return cr.sweep(lambda rho: remake(system, rho=rho), {"rho": [0.5, 28]}, T=50, store=store)


def copied_flow(n, store):
    system = jax.tree.map(lambda leaf: leaf, cr.systems.rossler(dt=0.02 + n))
    return cr.sweep(lambda a: a * system.dt, {"a": [1]}, store=store)


def own_map(n, store):
    system = cr.Map(lambda u, p, t: p["r"] * u + n, 1, {"r": 1})
    return cr.sweep(lambda r: cr.remake(system, r=r), {"r": [0.5]}, T=50, store=store)


def grid_values(n, store):
    grid = {"system": {"one": cr.systems.henon()}, "make": [cr.systems.logistic, cr.systems.henon]}
    return cr.sweep(lambda system, make: system.u0.size + make().u0.size + n, grid, store=store)


def model(n, store):
    loaded = cr.load(MODEL)
    loaded = remake(loaded, loaded.u0 + 1) if n else loaded
    return cr.sweep(lambda a: a * loaded.dt, {"a": [1]}, store=store)


def simulated_data(n, store):
    data = cr.observe(cr.trajectory(remake(cr.systems.lorenz63(), [0, 0, 0]), 0.1 + n), hidden="y")
    return cr.sweep(lambda a: a * data.state.size, {"a": [1]}, store=store)


def fit(n, store):
    function = functools.partial(cr.fit, cr.observe(triangle(23 + n)), **BRIEF)
    return cr.sweep(function, {"seed": [0]}, store=store, best="best.nc")


def command(*words):
    result = CliRunner().invoke(main, ["sweep", *map(str, words), "-o", "out.nc"])
    if result.exit_code:
        raise cr.InputError(result.output)


def command_scan(n, store):
    command("henon", "-g", "a=1.4", "-p", f"b={0.3 + n}", "--store", store)


def command_script(n, store):
    Path("rule.py").write_text(SCRIPT)
    command("rule.py", "-g", "r=0.5", "-p", f"q={n}", "-T", 50, "--store", store)


def command_fit(n, store):
    Path("data.csv").write_text("t,x\n" + "".join(f"{t},{x}\n" for t, x in enumerate(triangle(23))))
    settings = [word for item in BRIEF.items() for word in ("--set", "{}={}".format(*item))]
    command("data.csv", "-g", "seed=0", *settings, *["--dt", 2] * n, "--store", store)


JOBS = [built_in, partial_built_in, flow, copied_flow, own_map, grid_values, model, simulated_data]
JOBS += [fit, command_scan, command_script, command_fit]

if __name__ == "__main__":
    for job in JOBS:
        job(0, Path(sys.argv[1], "{}.{}".format(*sys.version_info), job.__name__))
