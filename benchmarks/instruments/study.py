"""Random rigs, with faults in a sensor, in the equations, in both or in neither."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from awkward import scores
from scipy.signal import lsim

import chaosrecon as cr


def duffing(u, p, t):
    return [u[1], p["a"] * u[0] - u[0] ** 3 - p["d"] * u[1] + 0.4 * jnp.cos(t)]


def thomas(u, p, t):
    return jnp.sin(jnp.roll(u, -1)) - p["b"] * u


#: The textbook, the columns that are measured, and the solver's steps between samples.
SYSTEMS = {
    "Lorenz-63": (cr.systems.lorenz63(), ["x"], 2),
    "Rössler": (cr.systems.rossler(dt=0.05), ["y"], 4),
    "Duffing": (
        cr.Flow(duffing, [1, 0], {"a": 1, "d": 0.25}, dt=0.05, components=[*"xv"]),
        ["x"],
        3,
    ),
    "Thomas": (cr.Flow(thomas, [1, 0, 2], {"b": 0.18}, dt=0.1, components=[*"xyz"]), ["x", "y"], 3),
    "Lorenz-96": (cr.systems.lorenz96(5), ["x0", "x1", "x3"], 3),
}
KINDS = ("neither", "sensor", "equations", "both")
FAULTS = ("gain", "offset", "lag", "clipping", "held values")
SAMPLES = 5000
_WITH_TERM = {}


class Rig(NamedTuple):
    name: str
    kind: str
    textbook: cr.System
    measured: pd.DataFrame
    truth: object
    #: The faulty column and its fault, if any; and "", "parameters" or "term".
    fault: tuple
    wrong: str


def with_term(rule):
    def extended(u, p, t):
        a, b = p["pick"] @ ((u - p["mean"]) / p["spread"])
        forms = jnp.stack([a * b, a * jnp.abs(a), jnp.sin(2 * a), jnp.tanh(a + b)])
        return jnp.asarray(rule(u, p, t)) + p["row"] * (p["form"] @ forms)

    return _WITH_TERM.setdefault(rule, extended)


def true_run(textbook, every, wrong, rng):
    """Drawn again until the run neither diverges nor settles into a much smaller orbit."""
    span, interval = (SAMPLES - 1) * every * textbook.dt, every * textbook.dt
    usual = cr.trajectory(textbook, span, transient=span / 5, sample_dt=interval).state.values
    eye, rates = np.eye(usual.shape[1]), np.diff(usual, axis=0).std(axis=0) / interval
    while True:
        spread = {"": 0, "parameters": 0.12, "term": 0.04}[wrong]
        params = {k: v * np.exp(spread * rng.normal()) for k, v in textbook.params.items()}
        row = rng.integers(len(eye))
        size = (wrong == "term") * rng.uniform(0.03, 0.1) * rng.choice([-1, 1]) * rates[row]
        params |= {"mean": usual.mean(axis=0), "spread": usual.std(axis=0), "row": size * eye[row]}
        params |= {"pick": eye[rng.integers(len(eye), size=2)], "form": np.eye(4)[rng.integers(4)]}
        start = textbook.u0 * (1 + 0.01 * rng.random())
        true = cr.Flow(
            with_term(textbook.rule), start, params, dt=textbook.dt, components=textbook.components
        )
        try:
            run = cr.trajectory(true, span, transient=span / 5, sample_dt=interval)
        except cr.DivergenceError:
            continue
        if (run.state.values[SAMPLES // 2 :].std(axis=0) > 0.5 * usual.std(axis=0)).all():
            return run


def reading(x, fault, noise, rng):
    sign = rng.choice([-1, 1])
    if fault == "gain":
        x = x * np.exp(sign * rng.uniform(0.05, 0.4))
    if fault == "offset":
        x = x + sign * rng.uniform(0.1, 0.6) * x.std()
    if fault == "lag":
        # In samples: a fifth to a half of the time in which the signal turns by a radian.
        lag = rng.uniform(0.2, 0.5) * x.std() / np.diff(x).std()
        x = x[0] + lsim(([1], [lag, 1]), x - x[0], np.arange(len(x), dtype=float))[1]
    x = x + noise * x.std() * rng.normal(size=len(x))
    if fault == "clipping":
        x = x.clip(*np.quantile(x, [rng.uniform(0.01, 0.08), 1 - rng.uniform(0.01, 0.08)]))
    if fault == "held values":
        every = rng.integers(2, 5)
        x = np.repeat(x[::every], every)[: len(x)]
    return x


def draw(number, seed):
    rng = np.random.default_rng([seed, number])
    name, kind = list(SYSTEMS)[number % 5], KINDS[number // 5 % 4]
    textbook, observed, every = SYSTEMS[name]
    wrong = rng.choice(["parameters", "term"]) if kind in ("equations", "both") else ""
    fault = (rng.choice(observed), rng.choice(FAULTS)) if kind in ("sensor", "both") else ()
    run, noise = true_run(textbook, every, wrong, rng), rng.uniform(0.01, 0.05)
    columns = {
        column: reading(
            run.state.sel(component=column).values,
            fault and fault[0] == column and fault[1],
            noise,
            rng,
        )
        for column in observed
    }
    table = pd.DataFrame({"time": run.time.values, **columns})
    return Rig(name, kind, textbook, table, run, tuple(map(str, fault)), str(wrong))


def trial(number, seed):
    rig = draw(number, seed)
    found = cr.calibrate(rig.textbook, rig.measured)
    error, covered = scores(found, cr.reconstruct(found, rig.measured), rig.truth)
    hidden = ~np.isin(found.components, found.observed)
    return {
        **{name: getattr(rig, name) for name in ("name", "kind", "fault", "wrong")},
        "columns": len(found.observed),
        "verdict": found.verdict,
        "named": [[column, kind] for column, kinds in found.faults.items() for kind in kinds],
        "error": error[hidden].tolist(),
        "covered": covered[hidden].tolist(),
        "misfit": found.report.misfit,
    }
