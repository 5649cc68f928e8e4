"""Assertions, orbit diagrams and live forecasts: `python benchmarks/everyday.py [TABLE ...]`."""

import argparse
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from cache import kept_rows
from report import publish_sections, table
from scipy.integrate import solve_ivp
from tiny import few, sized

import chaosrecon as cr
from chaosrecon import testing
from chaosrecon.verbs.evaluation import distances

kept = kept_rows(Path(__file__))
SEEDS, STARTS = sized((100, 300), (1, 2))
LORENZ = cr.systems.lorenz63()
#: Each system, a symmetry of it, and a parameter with the values between which λ1 moves by 20%.
SYSTEMS = {
    "Lorenz-63": (LORENZ, [-1, -1, 1], "rho", (28, 60)),
    "Hénon": (cr.systems.henon(), [1, 1], "a", (1.4, 1.1)),
    "Lorenz-96, 5 sites": (cr.systems.lorenz96(5), np.roll(np.eye(5), 1, 0), "forcing", (8, 14)),
}


def passes(check, *arguments, **keywords):
    try:
        check(*arguments, **keywords)
    except AssertionError:
        return False
    return True


def checks(reference, symmetry):
    return {
        "Spectrum": (testing.assert_same_spectrum, reference),
        "Climate": (testing.assert_same_climate, reference),
        "Angles": (testing.assert_same_angles, reference),
        "Bounded": (testing.assert_bounded,),
        "Equivariant": (testing.assert_equivariant, symmetry),
    }


def true_systems():
    def cell(system, check, *others):
        seconds, passed = [], 0
        for seed in range(SEEDS):
            began = time.perf_counter()
            passed += passes(check, system, *others, seed=seed)
            seconds.append(time.perf_counter() - began)
        return f"{passed} ({seconds[0]:.1f}; {np.median(seconds):.2f})"

    rows = []
    for name, (system, symmetry, *_) in few(SYSTEMS.items()):
        each = checks(system, symmetry)
        rows.append(
            [
                name,
                *(kept(f"{name} {k}", lambda v=v, s=system: cell(s, *v)) for k, v in each.items()),
            ]
        )
    return table(["System", *each], rows)


def reservoir(seed=0):
    """An echo state network of Lorenz-63, trained with reservoirpy."""
    from reservoirpy.nodes import Reservoir, Ridge

    x = cr.trajectory(LORENZ, 400, transient=20, sample_dt=0.02).state.values
    rng = np.random.default_rng(seed)
    Win, bias = rng.uniform(-0.03, 0.03, (200, 3)), rng.uniform(-1, 1, 200)
    pool = Reservoir(200, sr=0.4, Win=Win, bias=bias, seed=seed)
    ridge = Ridge(ridge=1e-9).fit(pool.run(x[:-1])[100:], x[101:])
    params = {
        "W": pool.W.toarray(),
        "Win": pool.Win,
        "b": pool.bias,
        "Wout": ridge.Wout,
        "c": ridge.bias,
    }
    return cr.Recurrent(
        lambda h, x, p: jnp.tanh(p["W"] @ h + p["Win"] @ x + p["b"]),
        lambda h, p: h @ p["Wout"] + p["c"],
        pool.state["out"], params, dt=0.02, components=["x", "y", "z"],
    )  # fmt: skip


def spoiled_models():
    """The assertions are tried in turn, until one fails."""

    def caught(models, reference, symmetry):
        counts = dict.fromkeys([*checks(reference, symmetry), "None"], 0)
        for seed, model in enumerate(models):
            each = checks(reference, symmetry).items()
            failing = (
                k for k, (check, *others) in each if not passes(check, model, *others, seed=seed)
            )
            counts[next(failing, "None")] += 1
        return [len(models), *counts.values()]

    def moved(system, symmetry, name, ends):
        values = np.linspace(*ends, 60)
        scan = cr.sweep(lambda value: cr.remake(system, **{name: value}), {"value": values}, k=1)
        change = np.abs(scan.exponent.values[:, 0] / scan.exponent.values[0, 0] - 1)
        value = float(values[np.abs(change - 0.2).argmin()])
        return [
            f"{name} = {value:.3g}",
            *caught([cr.remake(system, **{name: value})] * sized(25, 1), system, symmetry),
        ]

    def perturbed(size, number):
        good, rng = reservoir(), np.random.default_rng(1)
        Wout = good.params["Wout"]
        models = [
            cr.remake(good, Wout=Wout * (1 + size * rng.standard_normal(Wout.shape)))
            for _ in range(number)
        ]
        return [
            f"readout, by {size:.0%}" if size else "nothing",
            *caught(models, LORENZ, [-1, -1, 1]),
        ]

    rows = [
        [name, *kept(f"moved {name}", lambda case=case: moved(*case))]
        for name, case in few(SYSTEMS.items())
    ]
    for size, number in sized([(0.01, 25), (0, 2)], [(0.01, 1)]):
        rows.append(
            [
                "reservoirpy, Lorenz-63",
                *kept(f"readout {size}", lambda a=(size, number): perturbed(*a)),
            ]
        )
    return table(["Model", "Changed", "Runs", *checks(None, None), "None"], rows)


def distance_band():
    def row(system, T):
        inside = []
        for seed in range(SEEDS):
            starts = system.u0 + 0.01 * np.random.default_rng(seed).standard_normal(
                (2, system.u0.size)
            )
            a, b = (cr.trajectory(cr.remake(system, u), T, transient=T).state for u in starts)
            found = distances(a, b)
            inside.append(
                (found["wasserstein_low"] <= found["wasserstein"])
                & (found["wasserstein"] <= found["wasserstein_high"])
            )
        return [f"{share:.0%}" for share in np.mean(inside, axis=0)[:3]]

    cases = {"Lorenz-63": (LORENZ, 100), "Rössler": (cr.systems.rossler(), 1000)}
    return table(
        ["System", "Length", "x", "y", "z"], [[k, v[1], *row(*v)] for k, v in few(cases.items())]
    )


def diagram():
    """SciPy gets every twentieth value, and its time is multiplied by 20."""
    values, span = np.linspace(2, 6, sized(1000, 20)), {"T": 300, "transient": 300}
    system, began = cr.systems.rossler(), time.perf_counter()
    ours = cr.orbitdiagram(system, {"c": values}, **span).point
    seconds, began, apart = time.perf_counter() - began, time.perf_counter(), []

    def rate(t, u, c):
        return -u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - c)

    def maximum(t, u, c):
        return -u[1] - u[2]

    maximum.direction = -1
    for c in values[::20]:
        run = solve_ivp(
            rate, (0, 600), system.u0, "DOP853", args=(c,), events=maximum, rtol=1e-7, atol=1e-9
        )
        theirs = run.y_events[0][run.t_events[0] > 300, 0]
        apart += [abs(theirs.max() - float(ours.sel(c=c).max()))] * bool(c < 4)
    scipy = 20 * (time.perf_counter() - began)
    header = ["chaosrecon, s", "`solve_ivp`, s", "Ratio", "Largest difference on cycles"]
    return table(header, [[seconds, scipy, scipy / seconds, f"{max(apart):.0e}"]])


def doublings():
    """The first value of a fine grid at which there are more distinct points."""

    def found(system, name, step, span, cycle, at):
        values = round(at / step) * step + step * np.arange(-20, 21)
        points = np.sort(cr.orbitdiagram(system, {name: values}, **span).point.values)
        return f"{values[((np.diff(points) > 2e-4).sum(axis=1) >= cycle).argmax()]:.5g}"

    logistic = cr.systems.logistic(), "r", 1e-4, {"transient": 200_000}
    rossler = cr.systems.rossler(), "c", 2e-3, {"transient": 30_000, "T": 200}
    cases = {
        "Logistic, r": (logistic, {1: 3.0, 2: 3.44949, 4: 3.54409, 8: 3.56441}),
        "Rössler, c": (rossler, {1: 2.832, 2: 3.837, 4: 4.124}),
    }
    rows = [
        [name, f"{n} to {2 * n}", f"{at:g}", found(*case, n, at)]
        for name, (case, published) in few(cases.items())
        for n, at in published.items()
    ]
    return table(["System", "Period", "Published", "Found"], rows)


def live():
    def row(system, dt, **options):
        seen = cr.observe(
            cr.trajectory(system, sized(101_000, 3300) * dt, transient=20, sample_dt=dt),
            observed="x",
            noise=0.02,
        )
        cells = []
        for before in (3000, sized(100_000, 3000)):
            result, seconds = cr.reconstruct(system, seen.isel(time=slice(before)), **options), []
            for sample in [seen.isel(time=[before + i]) for i in range(200)]:
                began = time.perf_counter()
                result = cr.reconstruct(system, sample, after=result)
                seconds.append(time.perf_counter() - began)
            cells.append(1e3 * float(np.median(seconds)))
        return [result.method, *cells]

    rows = [
        ["Lorenz-63", *row(LORENZ, 0.02, method=method)] for method in few(("extended", "ensemble"))
    ]
    return table(["System", "Filter", "After 3,000 samples, ms", "After 100,000"], rows)


def bands(starts=STARTS):
    """Forecasts from starts two Lyapunov times apart, each from the samples before it alone."""

    def row(world, guess, dt, lyapunov_time, noise, seed):
        gap, lead = round(2 * lyapunov_time / dt), round(12 * lyapunov_time / dt)
        truth = cr.trajectory(
            world, (6000 + gap * starts + lead) * dt, transient=50 + seed, sample_dt=dt
        )
        seen, inside = cr.observe(truth, observed="x", noise=noise, seed=seed), []
        opening = seen.isel(time=slice(6000))
        system = world if guess is None else cr.calibrate(guess, opening)
        result = cr.reconstruct(system, opening)
        for end in 6000 + gap * np.arange(1, starts + 1):
            result = cr.reconstruct(
                system, seen.isel(time=slice(end - gap, end)), after=result, smooth=False
            )
            ahead = cr.forecast(system, result, lead * dt, lyapunov_time=lyapunov_time, seed=end)
            (low, *_, high), true = ahead.quantiles.values, truth.state.values[end : end + lead]
            inside.append((low < true) & (true < high))
        shares = np.mean(inside, axis=(0, 2))
        some = shares[
            np.minimum(np.round(np.array([0, 1, 2, 4, 8, 12]) * lead / 12), lead - 1).astype(int)
        ]
        return [result.method, *(f"{one:.0%}" for one in (*some, shares.min(), shares.max()))]

    henon = cr.systems.henon()
    cases = {
        "Lorenz-63, exact": (LORENZ, None, 0.02, 1.1, 0.02),
        "Lorenz-63, calibrated": (
            LORENZ,
            cr.remake(LORENZ, rho=24, sigma=12, beta=2),
            0.02,
            1.1,
            0.02,
        ),
        "Hénon, exact": (henon, None, 1, 2.4, 0.02),
        "Hénon, calibrated": (henon, cr.remake(henon, a=1.3, b=0.25), 1, 2.4, 0.02),
        "Rössler, exact, 10% noise": (cr.systems.rossler(), None, 0.2, 14, 0.1),
    }
    rows = [
        [name, *kept(f"band {name}", lambda case=case: row(*case, 1))]
        for name, case in few(cases.items())
    ]
    return table(
        ["Equations", "Filter", "First step", "1", "2", "4", "8", "12", "Least", "Most"], rows
    )


SECTIONS = {
    "true": true_systems,
    "spoiled": spoiled_models,
    "distance": distance_band,
    "doublings": doublings,
    "diagram": diagram,
    "live": live,
    "bands": bands,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(SECTIONS))
    publish_sections(parser, parser.parse_args().tables, SECTIONS, "everyday")
