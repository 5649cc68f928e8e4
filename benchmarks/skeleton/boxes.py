"""Black boxes beside their twins in JAX: the spectrum, and the cost beyond the function's own."""

import re
import time

import jax.numpy as jnp
import numpy as np
from report import DOCS, table

import chaosrecon as cr
from chaosrecon.assimilation.calibration.summary import with_error


def rk4(rates):
    def step(u):
        a = rates(u)
        c = rates(u + 0.005 * (b := rates(u + 0.005 * a)))
        return u + 0.01 / 6 * (a + 2 * b + 2 * c + rates(u + 0.01 * c))

    return step


def one_state(u):
    x, y, z = u
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


def network():
    """The manual's own, as far as its training goes; and its twin."""
    page, made = (DOCS / "black-box.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```py\n(.*?)^model =", page, re.S | re.M)[1], made)
    a, b, c, d, mean, spread = (
        one.numpy().astype(float)
        for one in (*made["net"].parameters(), made["mean"], made["spread"])
    )

    def rule(u, p, n):
        return u + spread * (c @ jnp.tanh(a @ ((u - mean) / spread / 3) + b) + d)

    return made["step"], made["x"][-1], cr.Map(rule, made["x"][-1].numpy(), dt=0.02)


def rows_of(label, step, u0, twin):
    inside = []

    def watched(u):
        began = time.perf_counter()
        later = step(u)
        inside.append(time.perf_counter() - began)
        return later

    box, costs = cr.BlackBox(watched, u0, twin.dt), []
    for _ in range(2):
        inside.clear()
        began, found = time.perf_counter(), cr.lyapunovspectrum(box, 1000)
        costs.append((time.perf_counter() - began) / sum(inside))
    spectra = [
        map(with_error, one.exponent.values, one.stderr.values)
        for one in (found, cr.lyapunovspectrum(twin, 1000))
    ]
    return [[label, *spectra[0], "{:.2f}; {:.2f}".format(*costs)], ["Its twin", *spectra[1], None]]


def beside_twins():
    lorenz = cr.systems.lorenz63()
    rows = rows_of("Lorenz-63 in NumPy, one state at a time", rk4(one_state), lorenz.u0, lorenz)
    rows += rows_of("A float32 network in PyTorch", *network())
    return table(["Model", "λ1", "λ2", "λ3", "Cost: first call; second"], rows)
