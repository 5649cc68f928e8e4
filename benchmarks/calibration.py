"""How often the truth lies within two standard errors, over independent seeds.

    python benchmarks/calibration.py

Writes docs/speed.md. The truth is the mean over the seeds, whose own error is
a twentieth of one run's.
"""

import warnings

import numpy as np
from report import publish, table
from tiny import few, sized

import chaosrecon as cr

SEEDS = sized(400, 3)
CASES = [
    ("Hénon", cr.systems.henon(), 1000),
    ("Hénon", cr.systems.henon(), 100_000),
    ("Lorenz-63", cr.systems.lorenz63(), 100),
    ("Lorenz-63", cr.systems.lorenz63(), 1000),
    ("Lorenz-63", cr.systems.lorenz63(), 10_000),
    ("Rössler", cr.systems.rossler(), 10_000),
    ("Lorenz-96, D = 20", cr.systems.lorenz96(), 200),
]


def main():
    warnings.simplefilter("ignore")
    rows = []
    for name, system, span in few(CASES):
        runs = [cr.lyapunovspectrum(system, span, seed=seed + 1) for seed in range(SEEDS)]
        exponent = np.array([run.exponent.values for run in runs])
        stderr = np.array([run.stderr.values for run in runs])
        inside = np.abs(exponent - exponent.mean(axis=0)) < 2 * stderr
        flagged = np.mean([not run.converged for run in runs])
        shares = (f"{share:.1%}" for share in (inside[:, 0].mean(), inside.mean(), flagged))
        width = float(np.sqrt(np.mean(stderr[:, 0] ** 2)) / exponent[:, 0].std())
        rows.append([name, f"{span:,}", width, *shares])
    header = ["System", "T", "stderr / true spread, λ1", "λ1 covered", "All covered", "Flagged"]
    publish("calibration", table(header, rows), ["jax"])


if __name__ == "__main__":
    main()
