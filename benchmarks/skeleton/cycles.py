"""Lorenz-63's cycles, the same tasks beside TSDynamics, and the measured circuit's shortest one."""

from importlib.metadata import version

import matplotlib.pyplot as plt
import numpy as np
from cache import timed
from report import IMAGES, table
from scipy.signal import correlate, find_peaks
from tiny import few

import chaosrecon as cr

PERIODS = [1.5586522107162, 2.3059072639398, 3.0235837034339, 3.0842767758221]


def lorenz():
    rows = []
    for dt in few((0.01, 0.002, 0.0005)):
        found, seconds = timed(lambda dt=dt: cr.periodicorbits(cr.systems.lorenz63(dt=dt), 4.7))
        miss = np.abs(found.period.values[:, None] - PERIODS).min(axis=0).max()
        rows.append([f"{dt:g}", found.sizes["orbit"], f"{miss:.1e}", f"{seconds:.1f}"])
    system = cr.systems.lorenz63()
    skeleton = {"points": cr.fixedpoints(system), "orbits": cr.periodicorbits(system, 2.5)}
    axes = cr.plot.phase(cr.trajectory(system, 100, transient=10), **skeleton)
    axes.figure.savefig(IMAGES / "skeleton.png", dpi=110)
    return table(["dt", "Cycles found", "The largest error of a period", "CPU s"], rows)


def beside_tsdynamics():
    import tsdynamics
    from tsdynamics.analysis import fixed_points, periodic_orbits

    names = {"Lorenz": "lorenz63", "Rossler": "rossler", "Henon": "henon"}
    ours = {name: getattr(cr.systems, own)() for name, own in names.items()}
    theirs = {name: getattr(tsdynamics.systems, name)() for name in names}
    tasks = {
        f"Fixed points of {name}": (
            lambda name=name: cr.fixedpoints(ours[name]).sizes["point"],
            lambda name=name: len(fixed_points(theirs[name])),
        )
        for name in names
    }
    tasks["Henon's orbits up to period 7"] = (
        lambda: cr.periodicorbits(ours["Henon"], 7).sizes["orbit"],
        lambda: sum(len(periodic_orbits(theirs["Henon"], period)) for period in range(1, 8)),
    )
    tasks["The shortest cycle of Lorenz"] = (
        lambda: cr.periodicorbits(ours["Lorenz"], 1.6).sizes["orbit"],
        lambda: len(periodic_orbits(theirs["Lorenz"], 1.56, ic=[-13.76, -19.58, 27])),
    )
    rows = []
    for name, pair in tasks.items():
        counts = [call() for call in pair]
        seconds = np.min([[timed(call)[1] for call in pair] for _ in range(5)], axis=0)
        rows.append([name, "{}; {}".format(*counts), *seconds.tolist(), seconds[1] / seconds[0]])
    peer = f"TSDynamics {version('tsdynamics')}"
    return table(["Task", "Found by each", "chaosrecon", peer, "Times as fast"], rows)


def circuit(folder):
    volts, dt = np.loadtxt(folder / "lorenz_circuit_x.txt").reshape(-1)[100:49_800], 0.005
    cycle = cr.periodicorbits(cr.discover(volts, dt=dt), 2).isel(orbit=0)
    period = cycle.period.item()
    time = dt * np.arange(round(1.5 * period / dt))
    x = np.interp(time / period, cycle.phase, cycle.state[:, 0], period=1)
    misses = correlate(volts**2, 0 * x + 1, "valid") - 2 * correlate(volts, x, "valid") + x @ x
    starts = find_peaks(-misses, distance=len(x) // 2)[0]
    figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
    for start in starts[np.argsort(misses[starts])[:5]]:
        [measured] = ax.plot(16 * time, volts[start : start + len(x)], color="0.6", linewidth=0.8)
    [exact] = ax.plot(16 * time, x, color="C0", linewidth=2)
    words = f"the cycle, of {16 * period:.2f} ± {16 * cycle.period_stderr.item():.2f} µs"
    figure.legend([exact, measured], [words, "the record"], loc="outside upper center", ncols=2)
    ax.set(xlabel="time (µs)", ylabel="voltage (V)")
    figure.savefig(IMAGES / "rig_cycle.png", dpi=110)
