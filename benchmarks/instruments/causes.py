"""Random rigs with none, one or two causes of misfit, from 15 to 6,000 samples.

Every guess is about 5% off. A short rig's first state is stated, as it would be in an experiment.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter, lsim
from study import duffing, thomas

import chaosrecon as cr


def predators(u, p, t):
    prey, hunters = u
    eaten = prey * hunters / (1 + prey)
    return [prey * (1 - prey / p["K"]) - eaten, p["e"] * eaten - 0.4 * hunters]


def spring(u, p, t):
    return [u[1], -p["k"] * u[0] - p["d"] * u[1]]


def reactions(u, p, t):
    return [-p["a"] * u[0], p["a"] * u[0] - p["b"] * u[1]]


class Kind(NamedTuple):
    textbook: cr.System
    observed: list[str]
    #: The solver's steps between samples; or for a short rig, the length of the record.
    every: float
    #: The parameter that may drift, and the equations that may lack a term.
    drifting: str
    rows: list[int]
    #: The products that the equations have already, as (equation, factors).
    products: tuple = ()


def flow(rule, u0, params, dt, names):
    return cr.Flow(rule, u0, params, dt=dt, components=[*names])


LONG = {
    "Lorenz-63": Kind(
        cr.systems.lorenz63(), ["x"], 2, "rho", [0, 1, 2], ((1, (0, 2)), (2, (0, 1)))
    ),
    "Rössler": Kind(cr.systems.rossler(dt=0.05), ["y"], 4, "a", [0, 1], ((2, (0, 2)),)),
    "Duffing": Kind(
        flow(duffing, [1, 0], {"a": 1, "d": 0.25}, 0.05, "xv"),
        ["x"],
        3,
        "a",
        [1],
        ((1, (0, 0, 0)),),
    ),
    "Thomas": Kind(flow(thomas, [1, 0, 2], {"b": 0.18}, 0.1, "xyz"), ["x", "y"], 3, "b", [0, 1, 2]),
    "Hénon": Kind(cr.systems.henon(a=1.3), ["x"], 1, "a", [0], ((0, (0, 0)),)),
    "Predators": Kind(
        flow(predators, [1, 1], {"K": 3.5, "e": 0.8}, 0.2, "nh"), ["n", "h"], 3, "K", [0, 1]
    ),
}
SHORT = {
    "Spring": Kind(flow(spring, [1, 0], {"k": 1, "d": 0.2}, 0.05, "xv"), ["x"], 12, "", [1]),
    "Reactions": Kind(
        flow(reactions, [2, 0], {"a": 1, "b": 0.3}, 0.05, "AB"), ["A", "B"], 5, "", [1]
    ),
}
OF_SENSOR = ("gain", "offset", "lag", "coloured noise", "changing noise")
OF_SYSTEM = ("term", "term", "drift", "driving noise")


class Rig(NamedTuple):
    name: str
    guess: cr.System
    measured: pd.DataFrame
    start: Any
    #: The true system, its run, and its causes: each a kind, and what it concerns.
    true: cr.System
    run: Any
    causes: set


@functools.cache
def altered(rule, drifting):
    def extended(u, p, t):
        now = p | (
            {drifting: p[drifting] * (1 + p["ramp"] * (t - p["middle"]))} if drifting else {}
        )
        return jnp.asarray(rule(u, now, t)) + p["row"] * jnp.prod(p["pick"] @ jnp.append(u, 1))

    return extended


def shaken(u, p, t):
    return p["shaking"]


def true_run(kind, causes, samples, interval, rng):
    """Drawn again until the run neither diverges nor settles into a much smaller orbit."""
    book, span = kind.textbook, (samples - 1) * interval
    runs = {"transient": 300 * interval if kind.drifting else 0, "sample_dt": interval}
    usual = cr.trajectory(book, span, **runs).state.values
    size, eye = usual.shape[1], np.eye(usual.shape[1] + 1)
    rates = usual.std(axis=0) if book.discrete else np.diff(usual, axis=0).std(axis=0) / interval
    products = [
        one for n in (2, 3) for one in itertools.combinations_with_replacement(range(size), n)
    ]
    while True:
        row, factors = int(rng.choice(kind.rows)), products[rng.integers(len(products))]
        share = rng.choice([-1, 1]) * rng.uniform(0.03, 0.1) * (1 if kind.drifting else 3)
        coefficient = share * rates[row] / np.sqrt(np.mean(usual[:, factors].prod(axis=1) ** 2))
        extra = {
            "row": ("term" in causes) * coefficient * eye[row, :-1],
            "pick": eye[[*factors, size][:3]],
            "ramp": ("drift" in causes) * rng.choice([-1, 1]) * rng.uniform(0.05, 0.15) / span,
            "middle": runs["transient"] + span / 2,
            "shaking": rng.uniform(0.005, 0.02) * usual.std(axis=0) / interval**0.5,
        }
        settings = {} if book.discrete else {"dt": book.dt}
        settings |= {"diffusion": shaken} if "driving noise" in causes else {}
        true = type(book)(
            altered(book.rule, kind.drifting),
            book.u0 * (1 + 0.01 * rng.random() * bool(kind.drifting)),
            book.params | extra,
            components=book.components,
            **settings,
        )
        try:
            run = cr.trajectory(true, span, **runs, seed=int(rng.integers(99)))
        except cr.DivergenceError:
            continue
        ratio = run.state.values[samples // 2 :].std(axis=0) / usual[samples // 2 :].std(axis=0)
        if (row, factors) not in kind.products and (abs(np.log(ratio + 1e-9)) < 0.7).all():
            names = [book.components[i] for i in factors]
            formula = "*".join(
                f"{x}**{names.count(x)}".removesuffix("**1") for x in dict.fromkeys(names)
            )
            return true, run, f"{formula} in {book.components[row]}"


def reading(x, cause, noise, rng):
    sign, white = rng.choice([-1, 1]), rng.normal(size=len(x))
    if cause == "gain":
        x = x * np.exp(sign * rng.uniform(0.1, 0.4))
    if cause == "offset":
        x = x + sign * rng.uniform(0.15, 0.6) * x.std()
    if cause == "lag":
        lag = rng.uniform(0.2, 0.5) * x.std() / np.diff(x).std()
        fine = np.arange(8 * len(x) - 7) / 8
        x = x[0] + lsim(([1], [lag, 1]), CubicSpline(fine[::8], x - x[0])(fine), fine)[1][::8]
    if cause == "coloured noise":
        memory = rng.uniform(0.6, 0.9)
        white = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)
    if cause == "changing noise":
        white *= np.where(np.arange(len(x)) < rng.uniform(0.3, 0.7) * len(x), 1, 3.0**sign)
    return (
        x * np.exp(2 * noise * white)
        if cause == "proportional noise"
        else x + noise * x.std() * white
    )


def draw(number, seed):
    """One rig in five is short. Of the others, a quarter are sound and as many have two causes."""
    rng = np.random.default_rng([seed, number])
    short = number % 5 == 4
    kinds, turn = (SHORT, number // 5) if short else (LONG, number - number // 5)
    name = list(kinds)[turn % len(kinds)]
    kind = kinds[name]
    samples = round(np.exp(rng.uniform(*np.log([15, 90] if short else [600, 6000]))))
    interval = round(kind.every / samples / 0.05 if short else kind.every) * kind.textbook.dt
    if short:
        each = ["gain", "offset", "term", *["proportional noise"] * (name == "Reactions")]
        causes = [str(rng.choice(each))] if turn // 2 % 3 else []
    else:
        sensor = [*OF_SENSOR, *["proportional noise"] * 3 * (name == "Predators")]
        pools = [[], [sensor], [OF_SYSTEM], [sensor, OF_SYSTEM]][turn // len(LONG) % 4]
        causes = [str(rng.choice(pool)) for pool in pools]
    true, run, term = true_run(kind, causes, samples + short, interval, rng)
    run, faulty, noise = (
        run.isel(time=slice(int(short), None)),
        str(rng.choice(kind.observed)),
        rng.uniform(0.01, 0.05),
    )
    fault = next((one for one in causes if one not in OF_SYSTEM), "")
    columns = {
        column: reading(
            run.state.sel(component=column).values,
            fault if column == faulty or fault == "proportional noise" else "",
            noise,
            rng,
        )
        for column in kind.observed
    }
    subjects = {"term": term, "drift": kind.drifting, "driving noise": "", "proportional noise": ""}
    book = kind.textbook
    guess = cr.remake(book, **{k: v * np.exp(0.05 * rng.normal()) for k, v in book.params.items()})
    start = dict(zip(book.components, book.u0.tolist(), strict=True)) if short else None
    table = pd.DataFrame({"time": run.time.values, **columns})
    return Rig(
        name, guess, table, start, true, run, {(one, subjects.get(one, faulty)) for one in causes}
    )


def named(found):
    """The causes that a calibration names, as in a `Rig`."""
    causes = {
        (kind, column)
        for column, kinds in found.faults.items()
        for kind in kinds
        if kind != "wild samples"
    }
    causes |= {
        ("term", f"{a} in {b}")
        for a, b in zip(found.terms.formula.values, found.terms.equation.values, strict=True)
    }
    causes |= {("drift", name) for name in found.varying}
    causes |= {(f"{one.noise} noise", "") for one in found.sensors.values() if one.noise}
    others = {
        "driving noise": found.diffusion.any(),
        "flexible correction": found.correction is not None,
        "push": "pushed" in found.rivals.explanation.item(0),
    }
    return causes | {(kind, "") for kind, there in others.items() if there}


def trial(number, seed):
    rig = draw(number, seed)
    found = cr.calibrate(rig.guess, rig.measured, start=rig.start)
    full = cr.reconstruct(found, rig.measured)
    settled = full.settled.values if full.settled.any() else slice(None)
    miss = (full.state.values - rig.run.state.values)[settled]
    kinds = {kind for kind, _ in rig.causes}
    row = {
        "name": rig.name,
        "samples": len(rig.measured),
        "causes": sorted(rig.causes),
        "named": sorted(named(found)),
        "verdict": found.verdict,
        "error": float((np.sqrt((miss**2).mean(axis=0)) / rig.run.state.values.std(axis=0)).max()),
        "covered": float((np.abs(miss) <= 2 * full.stderr.values[settled]).mean()),
        "parameters": [
            float((x - rig.true.params[k]) / found.stderr[k]) for k, x in found.parameters.items()
        ],
    }
    # A system that drifts has no one exponent.
    if "drift" not in kinds and found.fits and (ours := cr.lyapunov(found)).trusted:
        true = cr.lyapunov(rig.true, 1e6 * rig.guess.dt)
        row["exponent"] = float((ours - true) / np.hypot(ours.stderr, true.stderr))
    return row
