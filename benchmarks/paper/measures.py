"""What is measured of each model, and of the equations that it is held against."""

import functools

import numpy as np
import xarray as xr
from cache import code
from cases import HIDDEN, cached, collapsed, data, data_key, equations, kept_at, observed, started
from tiny import sized

import chaosrecon as cr

#: Long runs are taken as several short ones, because chaos in KS is a long transient.
RUNS = sized(8, 2)
#: The length of each run: for statistics, for the spectrum and for λ1 alone. Over all runs the
#: first is 20,000 Lyapunov times of Lorenz-96.
SPANS = {"l96": sized((1620, 250, 1500), (20, 20, 20)), "ks": (5000, 2500, 15_000)}
MODES = {"l96": 20, "ks": 30}
#: The samples that a model reads before it forecasts, and the steps of that forecast.
WARMUP, LEAD = 200, 700


class Plain(cr.System):
    """A model's dynamics alone. The model's own checks know the truth, and replace runs by it."""

    model: cr.System
    u0: np.ndarray
    dt: float
    components: tuple

    def step(self, u, t):
        return self.model.step(u, t)

    def tangent_step(self, u, vectors, t):
        return self.model.tangent_step(u, vectors, t)

    def physical(self, u):
        return self.model.physical(u)

    @property
    def time_unit(self):
        return self.model.time_unit

    @property
    def coordinates(self):
        return self.model.coordinates


def plain(model, shift=0.0):
    return Plain(model, model.u0 + shift, model.dt, model.components)


def at_rest(run):
    """Whether a run ended on a fixed point or a regular orbit, judged by that run alone."""
    regular = run.regime.item() in ("fixed point", "periodic", "quasi-periodic")
    return regular or "collapsed" in run.notes


def copies(model):
    """The model from nearby starts, which chaos parts during the transient."""
    rng = np.random.default_rng(0)
    return [plain(model, 1e-4 * rng.standard_normal(model.u0.size)) for _ in range(RUNS)]


def long_runs(systems, family):
    """The runs that stay chaotic, or all of them if none does, and how many came to rest."""
    span, every = SPANS[family][0], 10 * systems[0].dt
    runs = [cr.trajectory(s, span, transient=2000 * s.dt, sample_dt=every) for s in systems]
    alive = [run for run in runs if not collapsed(run)]
    return xr.concat(alive or runs, "recording"), len(runs) - len(alive)


def pooled_spectrum(systems, span, k):
    """The mean over the runs that did not come to rest, or over all of them if all did."""
    runs = [cr.lyapunovspectrum(s, span, k, transient=4000 * s.dt) for s in systems]
    moving = [run for run in runs if not at_rest(run)]
    exponents = xr.concat([run.exponent for run in moving or runs], "run")
    within = xr.concat([run.stderr for run in moving or runs], "run")
    # Runs that found different attractors differ by more than their own errors.
    variance = np.fmax((within**2).mean("run"), exponents.var("run"))
    stderr = np.sqrt(variance / exponents.sizes["run"])
    found = {"exponent": exponents.mean("run"), "stderr": stderr}
    return xr.Dataset(found | {"runs": len(runs), "kept": len(moving)})


def stability(systems, family, share=1.0):
    """The spectrum, with λ1 from longer runs of its own: its target is the tightest."""
    _, short, long = SPANS[family]
    spectrum = pooled_spectrum(systems, share * short, MODES[family])
    leading = pooled_spectrum(systems, share * long, 1)
    values, counts = ["exponent", "stderr"], ["runs", "kept"]
    joined = xr.concat([leading[values], spectrum[values].isel(mode=slice(1, None))], "mode")
    return joined.merge(leading[counts] + spectrum[counts])


def accumulated_horizons(model, test, seen):
    """The authors' measure, from 100 starts: the RMS error so far, over the truth's spread so far.

    It ends where that ratio passes 0.5. Early errors are small, so it lasts longer than ours.
    """
    found, count = [], np.arange(1, LEAD + 1)
    for start in np.linspace(WARMUP, test.sizes["time"] - LEAD, sized(100, 2)).astype(int):
        past = seen.isel(time=slice(start - WARMUP, start))
        guess = cr.forecast(model, past, LEAD * model.dt).state.values[-LEAD:]
        true = test.state.values[start : start + LEAD]
        error, power, mean = (
            np.cumsum(one.mean(axis=1)) / count for one in ((guess - true) ** 2, true**2, true)
        )
        found.append(np.logical_and.accumulate(error < 0.5**2 * (power - mean**2)).sum() * model.dt)
    return xr.DataArray(found, dims="paper_start")


@functools.cache
def true_runs(family, group=0):
    return long_runs([started(family, 100 * (group + 1) + i) for i in range(RUNS)], family)[0]


def reference(family):
    """The equations' spectrum, and the distance between two true samples of the statistics."""

    def compute():
        systems = [
            started(family, 300 + i) for i in range(4 * RUNS if family == "l96" else 2 * RUNS)
        ]
        floor = cr.statistics.wasserstein(true_runs(family), true_runs(family, 1))
        return stability(systems, family).assign(wasserstein_floor=floor)

    key = data_key(family), code("systems", "stability", "statistics", __file__)
    return cached(kept_at(f"{family}_reference", *key), compute)


def measure(case, model):
    """Horizons on the test run, the spectrum, and the statistics of long free runs."""
    _, test = data(case.family)
    seen = observed(case, test, seed=1)
    lyapunov_time = 1 / float(reference(case.family).exponent[0])
    short = cr.evaluate(
        model, test, lyapunov_time=lyapunov_time, observations=seen, T=1000 * model.dt
    )
    systems = copies(model)
    free, resting = long_runs(systems, case.family)
    hidden = [equations(case.family).components[i] for i in HIDDEN[case.setup]]
    sources = {"truth": true_runs(case.family), "model": free}
    parts = {name: run.sel(component=hidden) for name, run in sources.items()}
    # Runs with no target of their own are measured more briefly; their errors are given too.
    share = 1.0 if case.method == "PI" and not case.noise else 0.25
    result = stability(systems, case.family, share).assign(
        horizon=short.horizon.drop_attrs(),
        paper_horizon=accumulated_horizons(model, test, seen) / lyapunov_time,
        reconstruction_error=short.reconstruction_error.sel(component=hidden).mean(),
        wasserstein=cr.statistics.wasserstein(*parts.values()).mean(),
        pdf=cr.statistics.pdf(parts).isel(component=0, drop=True),
        energy_pdf=cr.statistics.energy_pdf(sources),
        resting=resting,
    )
    if case.family == "ks":
        # What a user is told: the model's own spectrum from the defaults, with its trust.
        told = cr.lyapunovspectrum(model, k=MODES["ks"])
        result = result.assign(told=told.exponent, told_stderr=told.stderr, trusted=told.trusted)
        result["energy_spectrum"] = cr.statistics.energy_spectrum(sources)
    return result
