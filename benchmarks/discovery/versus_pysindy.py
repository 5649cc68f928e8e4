"""The whole state is measured: `discover` beside PySINDy's weak form."""

from pathlib import Path

import jax
import numpy as np
import pysindy
from cache import kept_rows, timed
from report import table
from tiny import few, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)


def flow(rule, u0, dt):
    return cr.Flow(lambda u, p, t: rule(*u), u0, dt=dt, components=list("xyz"))


#: Each flow, with a step of a fifth of its sampling interval, and the number of its terms.
FLOWS = {
    "Lorenz": (cr.systems.lorenz63(dt=0.004), 7),
    "Rössler": (cr.systems.rossler(dt=0.02), 7),
    "Chen": (
        flow(
            lambda x, y, z: [35 * (y - x), 28 * y - 7 * x - x * z, x * y - 3 * z],
            [-10, 0, 37],
            0.002,
        ),
        7,
    ),
    "Sprott B": (flow(lambda x, y, z: [y * z, x - y, 1 - x * y], [0.1, 0.1, 0.1], 0.02), 5),
}
SAMPLES, THRESHOLDS = sized(4000, 1000), (0.02, 0.05, 0.1, 0.2, 0.5)


def rates_of(system, states):
    with jax.enable_x64():
        return np.asarray(jax.vmap(system.velocity, (0, None))(states, 0.0))


def theirs(seen, true, threshold):
    """The number of terms, and the right-hand side at the `true` states."""
    time, products = seen.time.values - seen.time.values[0], pysindy.PolynomialLibrary(2)
    np.random.seed(0)
    # Its default windows span a twentieth of the record, which is far too long for these flows.
    weak = pysindy.WeakPDELibrary(products, spatiotemporal_grid=time, K=1000, H_xt=time[20])
    model = pysindy.SINDy(pysindy.STLSQ(threshold), weak).fit(seen.state.values, t=time)
    coefficients = model.coefficients()
    return int((coefficients != 0).sum()), products.fit_transform(true) @ coefficients.T


def one(system, noise):
    run = cr.trajectory(system, 5 * SAMPLES * system.dt, transient=50, sample_dt=5 * system.dt)
    seen, true = cr.observe(run, noise=noise), run.state.values
    wanted = rates_of(system, true)

    def error(rates):
        return float(np.linalg.norm(rates - wanted) / np.linalg.norm(wanted))

    found, seconds = timed(lambda: cr.discover(seen, size=3, progress=False))
    ours = [found.terms.sizes["term"], f"{error(rates_of(found, true)):.2%}", round(seconds)]
    each = [timed(lambda t=t: theirs(seen, true, t)) for t in THRESHOLDS]
    (terms, rates), seconds = min(each, key=lambda pair: error(pair[0][1]))
    return [*ours, terms, f"{error(rates):.2%}", f"{seconds:.1f}"]


def compared():
    rows = [
        [name, terms, f"{noise:.0%}", *kept(f"{name} {noise}", lambda s=system, n=noise: one(s, n))]
        for name, (system, terms) in few(FLOWS.items())
        for noise in few((0.01, 0.1))
    ]
    each = ["terms", "error", "CPU s"]
    header = [f"{tool}: {what}" for tool in ("`discover`", "PySINDy") for what in each]
    return table(["Flow", "True terms", "Noise", *header], rows)
