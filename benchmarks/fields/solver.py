"""Kolmogorov flow's solver beside exponax's, and its exponents on finer and finer grids."""

import time
from pathlib import Path

import exponax
import jax
import numpy as np
from cache import kept_rows
from report import table
from tiny import few, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)


def exponax_run(points, dt, every, samples, Re=34.0):
    """A function from a vorticity to `samples` later ones, `every` steps apart, in float64."""
    with jax.enable_x64():
        # With its own sign of the advection, its state would be minus the vorticity.
        step = exponax.stepper.KolmogorovFlowVorticity(
            2, 2 * np.pi, points, dt, diffusivity=1 / Re, convection_scale=-1.0, drag=0.0, order=4
        )
        run = jax.jit(exponax.rollout(exponax.RepeatedStepper(step, every), samples))

    def from_start(start):
        with jax.enable_x64():
            return np.asarray(run(start.reshape(1, points, points)))[:, 0]

    return from_start


def steps():
    def row(points):
        flow = cr.systems.kolmogorov(points=points)
        flow = cr.remake(flow, u0=cr.trajectory(flow, 0.5, transient=100).state.values[-1])
        theirs = exponax_run(points, flow.dt, round(5 / flow.dt), 20)
        runs = [
            lambda: theirs(np.asarray(flow.u0)).reshape(20, -1),
            lambda: cr.trajectory(flow, 100, sample_dt=5).state.values[1:],
        ]
        (true, ours), seconds = [run()[0] for run in runs], [[], []]
        for _ in range(5):
            for run, own in zip(runs, seconds, strict=True):
                began = time.perf_counter()
                run()
                own.append(time.perf_counter() - began)
        each = 1e6 * np.median(seconds, axis=1) * flow.dt / 100
        difference = f"{np.std(ours - true) / np.std(true):.1e}"
        return [f"{points} × {points}", difference, *each.tolist(), each[0] / each[1]]

    header = ["Grid", "Difference after 5 time units", "exponax, µs a step", "Ours", "Ratio"]
    return table(header, [kept(f"step {n}", lambda n=n: row(n)) for n in few((32, 64))])


def spectra():
    def row(points, k, T):
        found = cr.lyapunovspectrum(cr.systems.kolmogorov(points=points), T, k=k, transient=200)
        pairs = zip(found.exponent.values[:3], found.stderr.values, strict=False)
        leading = [f"{value:.3f} ± {error:.3f}" for value, error in pairs]
        dimension = float(found.kaplanyorke_dim) if k > 3 else None
        return [f"{points} × {points}", f"{T:,}", *leading, dimension]

    plans = sized([(32, 14, 5000), (48, 14, 5000), (64, 3, 5000)], [(32, 3, 10)])
    rows = [kept(f"spectrum {plan[0]}", lambda plan=plan: row(*plan)) for plan in plans]
    return table(["Grid", "Time", "λ1", "λ2", "λ3", "D_KY"], rows)
