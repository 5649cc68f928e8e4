"""`sensitivity` against differences of long runs, which are made with `trajectory` alone."""

import numpy as np
from cache import timed
from report import table

import chaosrecon as cr
from chaosrecon.assimilation.calibration.summary import with_error

LORENZ, KS = cr.systems.lorenz63(), cr.systems.kuramoto_sivashinsky(100, 128)


def z(u, *_):
    return u[..., 2]


def mean(u, *_):
    return u.mean(axis=-1)


def total_energy(u, p, t):
    return p["length"] * (u**2).mean(axis=-1) / 2


#: A system, the quantity, the parameter, and the length and sampling interval of a long run.
CASES = {
    "Lorenz-63, z in σ": (LORENZ, z, "sigma", 2e5, 0.1),
    "Lorenz-63, z in ρ": (LORENZ, z, "rho", 2e4, 0.1),
    "Lorenz-63, z in β": (LORENZ, z, "beta", 5e4, 0.1),
    "Lorenz-96, the sites' mean in F": (cr.systems.lorenz96(), mean, "forcing", 1e4, 0.2),
    "KS of length 100, the total energy in the length": (KS, total_energy, "length", 2e4, 5),
    "The logistic map at 3.8, x in r": (cr.systems.logistic(3.8), mean, "r", 1e4, 1),
}


def difference(system, of, name, span, every, runs=8):
    value, means = float(system.params[name]), []
    for share in (0.95, 1.05):
        for run in range(runs):
            moved = cr.remake(system, system.u0 * (1 + 0.01 * run), **{name: share * value})
            states = cr.trajectory(moved, span, transient=span / 50, sample_dt=every).state.values
            means.append(of(states, moved.params, 0).mean())
    slopes = np.diff(np.reshape(means, (2, runs)), axis=0) / (0.1 * value)
    return with_error(slopes.mean(), slopes.std(ddof=1) / runs**0.5)


def against_differences():
    rows = []
    for label, case in CASES.items():
        found, seconds = timed(lambda case=case: cr.sensitivity(*case[:3]))
        slope, trusted = with_error(found.slope.item(), found.stderr.item()), found.trusted.item()
        rows.append([label, slope, "yes" if trusted else "no", round(seconds), difference(*case)])
    return table(["Mean and parameter", "Slope", "Trusted", "CPU s", "Difference over ± 5%"], rows)
