"""Measured series with known answers: chaotic flows from dysts, and signals that are not chaotic.

The flows are taken by rule, not by choice: every autonomous, bounded, dissipative flow of three
or four variables, in alphabetical order. Those at odd places are the test set, and those at even
places were used to choose the defaults.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple
from unittest import mock

import dysts.flows
import jax.numpy as jnp
import numpy as np
from dysts.systems import get_attractor_list
from scipy.signal import lfilter

import chaosrecon as cr

SAMPLES = 20_000
#: Samples for each dominant period, taken in turn.
RATES = (15, 30, 60)


class Series(NamedTuple):
    name: str
    values: np.ndarray
    dt: float
    #: The spectrum from the equations; None for a signal that is not chaotic.
    exponents: np.ndarray | None


def flows(part: str, count: int) -> Iterator[Series]:
    """The first variable of `count` flows, spread over the alphabet."""
    names = [name for name in sorted(get_attractor_list()) if _eligible(name)]
    names = names[part == "test" :: 2]
    order = np.argsort(np.arange(len(names)) % 2, kind="stable")
    found = (_series(names[i], RATES[n % len(RATES)]) for n, i in enumerate(order))
    for _, series in zip(range(count), filter(None, found), strict=False):
        yield series


def _eligible(name: str) -> bool:
    source = getattr(dysts.flows, name)()
    about = source.metadata
    excluded = ("delay", "nonautonomous", "hamiltonian", "unbounded_indices")
    return len(source.ic) in (3, 4) and not any(map(about.get, excluded))


def _series(name: str, rate: int) -> Series | None:
    """None if JAX cannot trace the flow, or it is not steadily chaotic from its listed start."""
    source = getattr(dysts.flows, name)()
    interval = float(source.period) / rate

    def rule(u, p, t):
        with mock.patch.object(dysts.flows, "np", jnp):
            return jnp.stack(source.rhs(u, t))

    try:
        with warnings.catch_warnings(action="ignore"):
            step = interval / np.ceil(interval / (5 * source.dt))
            system = cr.Flow(rule, source.ic, dt=step)
            # dysts lists exponents too, but from runs too short to judge a 5% error by.
            true = cr.lyapunovspectrum(system, 10_000 * source.period, progress=False)
            run = cr.trajectory(
                system, (SAMPLES - 1) * interval, transient=1000 * interval, sample_dt=interval
            )
    except cr.InputError:
        return None
    if true.regime != "chaotic" or not true.trusted[0]:
        return None
    return Series(name, run.state.values[:, 0], interval, true.exponent.values)


def regular(seed: int) -> Iterator[Series]:
    """Ten signals with no chaos in them."""
    rng, t = np.random.default_rng(seed), np.arange(SAMPLES)

    def noise(level: float = 1.0) -> np.ndarray:
        return level * rng.standard_normal(SAMPLES)

    def orbit(system: cr.System, interval: float) -> np.ndarray:
        span = (SAMPLES - 1) * interval
        x = cr.trajectory(system, span, transient=2000, sample_dt=interval).state.values[:, 0]
        return x / x.std()

    van_der_pol = cr.Flow(
        lambda u, p, t: [u[1], 3 * (1 - u[0] ** 2) * u[1] - u[0]], [2, 0], dt=0.02
    )
    red = lfilter([1], [1, -1.6, 0.8], noise())
    signals = {
        "white noise": noise(),
        "AR(1)": lfilter([1], [1, -0.95], noise()),
        "AR(2), cubed": (red / red.std()) ** 3,
        "random walk": np.cumsum(noise()),
        "sine with noise": np.sin(0.23 * t) + noise(0.1),
        "two sines": np.sin(0.2 * t) + np.sin(0.2 * np.sqrt(2) * t),
        "torus, distorted": np.exp(np.sin(0.17 * t) + np.sin(0.17 * np.e * t)) + noise(0.02),
        "sine with drifting phase": np.sin(0.3 * t + np.cumsum(noise(0.03))) ** 3,
        "van der Pol with noise": orbit(van_der_pol, 0.3) + noise(0.05),
        "period-4 Rössler with noise": orbit(cr.systems.rossler(0.1, 0.1, 8.5), 0.3) + noise(0.02),
    }
    return (Series(name, values, 1.0, None) for name, values in signals.items())
