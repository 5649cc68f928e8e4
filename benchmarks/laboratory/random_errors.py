"""Three textbook systems, where the truth differs from the textbook by a random amount."""

import functools
import warnings

import cases
import jax
import jax.numpy as jnp
import numpy as np
from report import table
from store import kept
from tiny import few

import chaosrecon as cr

#: The textbook, the measured components, and the steps between samples.
SYSTEMS = {
    "Lorenz-63": (cr.systems.lorenz63(), ["x"], 2),
    "Rössler": (cr.systems.rossler(dt=0.05), ["y"], 4),
    "Lorenz-96": (cr.systems.lorenz96(6), ["x0", "x1", "x3", "x4"], 3),
}
#: The spread of the parameters' logarithms, and an extra term's size beside its equation's.
LEVELS = [(0, 0), (0, 0), (0.05, 0), (0.15, 0), (0, 0.01), (0.03, 0.03), (0.05, 0.1), (0.15, 0.3)]
FORMS = ["ab", "a|a|", "sin 2a", "tanh(a + b)", "|a|"]


def term(u, p):
    """One of the FORMS of two standardised variables, in one equation."""
    a, b = p["pick"] @ ((u - p["mean"]) / p["spread"])
    forms = jnp.stack([a * b, a * jnp.abs(a), jnp.sin(2 * a), jnp.tanh(a + b), jnp.abs(a)])
    return p["row"] * (p["form"] @ forms)


@functools.cache
def with_term(rule):
    return lambda u, p, t: rule(u, p, t) + term(u, p)


def truth(textbook, level, rng):
    """Drawn again until it is chaotic, which is decided before anything is calibrated."""
    run = cr.trajectory(textbook, 20_000 * textbook.dt, transient=2000 * textbook.dt).state.values
    rates, eye = np.diff(run, axis=0).std(axis=0) / textbook.dt, np.eye(run.shape[1])
    while True:
        params = {
            k: v * np.exp(level[0] * rng.standard_normal()) for k, v in textbook.params.items()
        }
        row, form = rng.integers(len(eye)), rng.integers(len(FORMS))
        extra = {"mean": run.mean(axis=0), "spread": run.std(axis=0), "row": eye[row]}
        extra |= {"pick": eye[rng.integers(len(eye), size=2)], "form": np.eye(len(FORMS))[form]}
        size = np.sqrt(np.mean(np.asarray(jax.vmap(term, (0, None))(run, extra))[:, row] ** 2))
        extra["row"] = eye[row] * rng.choice([-1, 1]) * level[1] * rates[row] / size
        flow = cr.Flow(
            with_term(textbook.rule),
            run[-1],
            params | extra,
            dt=textbook.dt,
            components=textbook.components,
        )
        try:
            leading = cr.lyapunov(flow, 2e6 * flow.dt)
        except cr.DivergenceError:
            continue
        if leading.trusted and leading > 20 * leading.stderr + 1e-4 / flow.dt:
            return flow, params, leading


def trial(name, number, seed):
    textbook, observed, every = SYSTEMS[name]
    level, rng = LEVELS[number], np.random.default_rng([seed, list(SYSTEMS).index(name), number])
    noise = (0.01, 0.05)[number % 2]
    with warnings.catch_warnings(action="ignore"):
        flow, params, true = truth(textbook, level, rng)
        case = cases.simulated(
            flow, textbook, observed, noise, 10_000, int(rng.integers(99)), every
        )
        row = {"system": name, "level": level, "noise": noise, "true": float(true)}
        try:
            found = cr.calibrate(textbook, case.measured)
        except cr.InputError as error:
            return row | {"verdict": "refused", "error": str(error)}
        leading = cr.lyapunov(found)
    return row | {
        "verdict": found.verdict,
        "exponent": float(leading),
        "stderr": float(leading.stderr),
        "true_stderr": float(true.stderr),
        "trusted": bool(leading.trusted),
        "parameters": [
            float((found.parameters[k] - v) / found.stderr[k]) for k, v in params.items()
        ],
        "misfit": found.report.misfit,
    }


def tables(seed=0):
    """Seed 100 served to choose the rules of trust."""
    found = [
        kept(f"random {name} {number}", lambda a=(name, number): trial(*a, seed))
        for number in few(range(len(LEVELS)))
        for name in few(SYSTEMS)
    ]
    answered = [one for one in found if "exponent" in one]
    for one in answered:
        one["off"] = abs(one["exponent"] / one["true"] - 1)
        one["errors"] = abs(one["exponent"] - one["true"]) / np.hypot(
            one["stderr"], one["true_stderr"]
        )
    trusted = [one for one in answered if one["trusted"]]
    exact = [one for one in found if not any(one["level"])]
    right_form = [one for one in found if not one["level"][1]]

    def covered(trials):
        errors = np.abs([z for one in trials for z in one.get("parameters", ())])
        return f"{(errors <= 2).sum()} of {len(errors)} ({(errors <= 2).mean():.0%})"

    def share(trials, *verdicts):
        return f"{sum(one['verdict'] in verdicts for one in trials)} of {len(trials)}"

    summary = [
        ["Trusted λ1", f"{len(trusted)} of {len(found)}"],
        ["Of those, the median error", f"{np.median([one['off'] for one in trusted]):.1%}"],
        [
            "Of those, the largest error",
            f"{max((one['off'] for one in trusted), default=np.nan):.1%}",
        ],
        [
            "Of those, the most standard errors off",
            f"{max((one['errors'] for one in trusted), default=np.nan):.1f}",
        ],
        ["Exact equations left as given", share(exact, "as given")],
        ["Equations of the right form left uncorrected", share(right_form, "as given", "adjusted")],
        ["Parameters within two errors of the truth", covered(found)],
        ["Of those, with no term missing", covered(right_form)],
        ["Of those, with a term missing", covered([one for one in found if one["level"][1]])],
    ]
    rows = [
        [
            one["system"],
            *(f"{x:.0%}" for x in (*one["level"], one["noise"])),
            one["verdict"],
            one["true"],
        ]
        + (
            [f"{one['exponent']:#.3g} ± {one['stderr']:#.1g}", "yes" if one["trusted"] else "no"]
            if "exponent" in one
            else [None, None]
        )
        for one in found
    ]
    header = ["System", "Parameters off by", "Missing term", "Noise", "Verdict", "True λ1", "λ1"]
    return (
        table(["Over all trials", "Result"], summary) + "\n\n" + table([*header, "Trusted"], rows)
    )
