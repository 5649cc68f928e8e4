"""Spectra of the Mackey-Glass delay equation beside jitcdde and lyapax.

    python benchmarks/delays.py [CASE ...]

Needs the `benchmarks` extra and a C compiler. Every tool runs in a process of its own. With no
CASE, a number from 0, it runs them all and writes docs/speed.md.
"""

import dataclasses
import os
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from isolation import answer, compile_apart, in_process
from report import publish, table
from tiny import few, sized

#: The span that is averaged, the time dropped before it, the step, and the time between QRs.
SPAN, TRANSIENT, DT, INTERVAL = sized(200_000, 1000), 2_000, 0.5, 50


class Case(NamedTuple):
    tau: float
    k: int


CASES = [Case(17, 1), Case(17, 3), Case(30.2, 6), Case(50, 10)]


def chaosrecon(case):
    import chaosrecon as cr

    system = cr.systems.mackey_glass(tau=case.tau, dt=DT)
    settings = {"transient": TRANSIENT, "interval": INTERVAL}
    return lambda: cr.lyapunovspectrum(system, SPAN, case.k, **settings).exponent


def lyapax(case):
    """Its fourth-order form: RK4 on a history of cubics."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from lyapax import dde_problem, lyapunov_spectrum_dde, systems

    rule, start = systems.mackey_glass(), np.array([1.2])
    problem = dde_problem(rule, start, case.tau, DT, integrator="rk4", interpolate=True)
    settings = {"k": case.k, "renorm_every": round(INTERVAL / DT), "t_transient": TRANSIENT}

    @jax.jit
    def run(state):
        moved = dataclasses.replace(problem, state0=state)
        return lyapunov_spectrum_dde(moved, round(SPAN / DT), **settings).exponents

    return lambda: run(problem.state0)


def jitcdde(case):
    """Compiled C under an adaptive solver, at its default tolerances."""
    from jitcdde import jitcdde_lyap, t, y

    past = y(0, t - case.tau)
    equation = [0.2 * past / (1 + past**10) - 0.1 * y(0)]
    # Without the 0, its tangent equations would lack the undelayed term.
    dde = jitcdde_lyap(equation, n_lyap=case.k, delays=[0, case.tau], simplify=False, verbose=False)
    compile_apart(dde, simplify=False)

    def run():
        dde.purge_past()
        dde.constant_past([1.2])
        dde.step_on_discontinuities()
        times = dde.t + np.arange(INTERVAL, TRANSIENT + SPAN + 1, INTERVAL)
        rows = [dde.integrate(when)[1:] for when in times][TRANSIENT // INTERVAL :]
        rates, weights = zip(*rows, strict=True)
        return np.average(rates, axis=0, weights=weights)

    return run


TOOLS = {tool.__name__: tool for tool in (chaosrecon, lyapax, jitcdde)}


def measure(tool, case):
    """In a fresh process: seconds to the first result, the best repeat, and the exponents."""
    warnings.simplefilter("ignore")
    run = TOOLS[tool](case)
    exponents = np.sort(np.asarray(run()))[::-1].tolist()
    cold, repeats = sum(os.times()[:4]), []
    while not repeats or (sum(repeats) < 2 and len(repeats) < sized(5, 1)):
        began = time.process_time()
        np.asarray(run())
        repeats.append(time.process_time() - began)
    return {"cold": cold, "warm": min(repeats), "exponents": exponents}


def main(chosen):
    times, spectra = {"warm": [], "cold": []}, []
    for index in map(int, chosen or few(range(len(CASES)))):
        name = "τ = {}, k = {}".format(*CASES[index])
        found = [in_process(__file__, "--measure", tool, index) for tool in TOOLS]
        for key, rows in times.items():
            ours, *peers = (each[key] for each in found)
            rows.append([name, ours, *peers, f"{min(peers) / ours:.1f}×"])
        ends = (dict.fromkeys(f"{each['exponents'][i]:.4f}" for i in (0, -1)) for each in found)
        spectra.append([name, *map(", ".join, ends)])
    tables = [
        table(["Warm, s", *TOOLS, "Fastest peer / ours"], times["warm"]),
        table(["Cold, s from process start", *TOOLS, "Fastest peer / ours"], times["cold"]),
        table(["The first and last exponents", *TOOLS], spectra),
    ]
    publish(None if chosen else "delays", "\n\n".join(tables), ["jax", "lyapax", "jitcdde"])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        answer(measure(sys.argv[2], CASES[int(sys.argv[3])]))
    else:
        main(sys.argv[1:])
