"""Vectors and finite-time exponents along a record, beside those of the true orbit."""

import numpy as np
import rigs
from known import kept
from report import IMAGES, table
from tiny import few

import chaosrecon as cr


def lorenz():
    system = cr.systems.lorenz63()
    true = cr.covariant_vectors(system, 120, every=0.02, seed=1)
    x = cr.observe(true[["state"]], observed="x", noise=0.02, seed=1)
    ways = {
        "The equations": lambda: system,
        "A calibration, from ρ = 32": lambda: cr.calibrate(cr.systems.lorenz63(rho=32), x),
        "A network, with physics": lambda: cr.fit(x, physics=system),
    }

    def row(name):
        found = cr.covariant_vectors(ways[name](), along=x)
        if name == "The equations":
            picture("along_lorenz", found.isel(time=slice(2000, 3000)), components=["x", "z"])
        found = found.isel(time=found.settled.values).isel(time=slice(-1))
        same = true.sel(time=found.time, method="nearest")
        cosine = np.abs((found.vector.values * same.vector.values).sum(axis=2))
        angle = np.degrees(np.arccos(cosine.clip(0, 1)))
        pairs = zip(*(one.growth_rate.values.T for one in (found, same)), strict=True)
        errors = found.vector_stderr.values
        inside = (angle < 2 * errors).mean(axis=0)[np.isfinite(errors[0])]
        return [
            name,
            ", ".join(f"{one:.2f}°" for one in np.median(angle, axis=0)),
            ", ".join(f"{np.corrcoef(*pair)[0, 1]:.4f}" for pair in pairs),
            ", ".join(f"{one:.0%}" for one in inside),
            int(found.trusted.sum()),
        ]

    rows = [kept(f"along {i}", lambda name=name: row(name)) for i, name in enumerate(few(ways))]
    header = ["Given", "Median error of each vector", "Correlation of its growth rate"]
    return table([*header, "Vectors within two errors", "Modes trusted"], rows)


def picture(name, found, **keywords):
    figure = cr.plot.instability(found, **keywords)[0].figure
    figure.savefig(IMAGES / f"{name}.png", dpi=100)


def pendulum(folder):
    def row():
        film = rigs.film(folder)[list(rigs.TIP)]
        found = cr.lyapunovspectrum(rigs.pendulum(folder)[0], along=film)
        picture("along_pendulum", found.isel(time=slice(800, 3200)), components=["da", "db"])
        pairs = zip(found.exponent.values, found.stderr.values, strict=True)
        return [f"{value:.2f} ± {error:.2f}" for value, error in pairs]

    return table([f"λ{i} (/s)" for i in range(1, 5)], [kept("pendulum", row)])
