"""Forecasts from 512 samples of one variable: by equations, by networks, and by copying."""

import functools
from pathlib import Path

import flows
import numpy as np
import series
from cache import kept_rows
from numpy.lib.stride_tricks import sliding_window_view
from report import table
from tiny import BRIEFLY, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)
#: The samples that are known and that are forecast, the forecasts of each flow, and the noise.
KNOWN, LEAD, STARTS, NOISE = 512, 1500, sized(10, 1), 0.01


def copied(match, past):
    """What followed the stretch that is most like the last one, repeated as often as needed."""
    earlier = sliding_window_view(past[:-match], match)
    best = ((earlier - past[-match:]) ** 2).sum(axis=1).argmin()
    return np.resize(past[best + match :], LEAD)


def one(name):
    """For each method, the median horizon in Lyapunov times. A method with no answer gets 0."""
    if (clean := series.flow_series(name, flows.RATE, 0)) is None:
        return None
    true, dt = clean.values, clean.dt
    x = true + NOISE * true.std() * np.random.default_rng(flows.SEED).standard_normal(len(true))
    found = cr.discover(x[:KNOWN], dt=dt, progress=False)
    network = cr.fit(x[:KNOWN], dt=dt, progress=False, **BRIEFLY)

    def horizon(forecaster):
        lasts = []
        for start in KNOWN + 700 * np.arange(STARTS):
            try:
                miss = forecaster(x[start - KNOWN : start]) - true[start : start + LEAD]
                lasts.append(np.logical_and.accumulate(abs(miss) < 0.5 * true.std()).sum())
            except (cr.InputError, cr.DivergenceError):
                lasts.append(0)
        return float(np.median(lasts) * dt * clean.exponents[0])

    def by(system):
        def forecaster(past):
            ahead = cr.forecast(system, past, (LEAD + 10) * dt, dt=dt, lyapunov_time=1)
            return np.interp(dt * np.arange(1, LEAD + 1), ahead.lead, ahead.state[:, 0])

        return forecaster

    copying = max(horizon(functools.partial(copied, match)) for match in (5, 10, 20))
    return [horizon(by(found)) if found.fits else 0.0, horizon(by(network)), copying]


def forecasts():
    rows = {name: kept(f"short {name}", lambda n=name: one(n)) for name in flows.names()[::6]}
    rows = {name: row for name, row in rows.items() if row}
    rows["Median"] = np.median(list(rows.values()), axis=0).tolist()
    return table(["Flow", "`discover`", "`fit`", "Copying"], [[k, *v] for k, v in rows.items()])
