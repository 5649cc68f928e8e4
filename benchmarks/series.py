"""Measured series with known answers: flows from dysts, maps, and signals that are not chaotic.

The flows are taken by rule, not by choice: every autonomous, bounded, dissipative flow of three
or four variables, in alphabetical order. Those at even places were used to choose the defaults. The
study takes the others. Their first variables have been looked at, so it reads their second. Its
maps have been looked at with other parameters.
"""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from unittest import mock

import dysts.flows
import jax.numpy as jnp
import numpy as np
from dysts.systems import get_attractor_list
from scipy.signal import lfilter
from tiny import sized

import chaosrecon as cr

SAMPLES = sized(10_000, 3000)
#: Samples for each dominant period, taken in turn.
RATES = (15, 30, 60)
#: The lengths of the noisy records, taken in turn, and their noise in standard deviations.
SHORT, NOISE = (3000, 4500, 6000), 0.05


#: Each map's rule and start. The first three have kinks.
MAPS = {
    "pinchers": (lambda x: [jnp.abs(jnp.tanh(2.2 * (x - 0.5)))], [0.1]),
    "cusp": (lambda x: [1 - 1.7 * jnp.abs(x) ** 0.7], [0.1234]),
    "delayed tent": (lambda x, y: [1 - 1.7 * jnp.abs(y) + 0.1 * x, x], [0.1, 0.2]),
    "sine": (lambda x: [0.99 * jnp.sin(jnp.pi * x)], [0.3]),
    "cubic": (lambda x: [2.5 * x * (1 - x**2)], [0.1]),
    "Hassell": (lambda x: [120 * x / (1 + x) ** 10], [0.1]),
    "Maynard Smith": (lambda x: [2 * x / (1 + x**9.5)], [0.5]),
    "predator and prey": (
        lambda x, y: [x * jnp.exp(3.1 * (1 - x) - 5 * y), x * (1 - jnp.exp(-5 * y))],
        [0.5, 0.5],
    ),
    "coupled logistic": (
        lambda x, y: [3.75 * x * (1 - x) + 0.05 * (y - x), 3.8 * y * (1 - y) + 0.05 * (x - y)],
        [0.3, 0.6],
    ),
    "sine and delay": (lambda x, y: [2.9 * jnp.sin(x) + 0.15 * y, x], [0.5, 0.1]),
}


class Series(NamedTuple):
    name: str
    values: np.ndarray
    dt: float
    #: The spectrum from the equations; None for a signal that is not chaotic.
    exponents: np.ndarray | None


def flows(part: str, count: int, variable: int = 0) -> Iterator[Series]:
    """One variable of `count` flows, spread over the alphabet."""
    names = [name for name in sorted(get_attractor_list()) if _eligible(name)]
    names = names[part == "test" :: 2]
    order = np.argsort(np.arange(len(names)) % 2, kind="stable")
    found = (flow_series(names[i], RATES[n % len(RATES)], variable) for n, i in enumerate(order))
    return itertools.islice(filter(None, found), count)


def _eligible(name: str) -> bool:
    source = getattr(dysts.flows, name)()
    about = source.data
    excluded = ("delay", "nonautonomous", "hamiltonian", "unbounded_indices")
    return len(source.ic) in (3, 4) and not any(map(about.get, excluded))


def flow_series(name: str, rate: int, variable: int) -> Series | None:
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
            true = cr.lyapunovspectrum(system, sized(10_000, 1000) * source.period, progress=False)
            run = cr.trajectory(
                system, (SAMPLES - 1) * interval, transient=1000 * interval, sample_dt=interval
            )
    except cr.InputError:
        return None
    if true.regime != "chaotic" or not true.trusted[0]:
        return None
    return Series(name, run.state.values[:, variable], interval, true.exponent.values)


def maps(rules: dict = MAPS) -> Iterator[Series]:
    """10,000 iterates of the first variable of each map."""
    for name, (rule, start) in rules.items():
        system = cr.Map(lambda u, p, t, rule=rule: jnp.stack(rule(*u)), start)
        true = cr.lyapunovspectrum(system, 1_000_000, transient=1000, progress=False)
        run = cr.trajectory(system, 9999, transient=1000)
        yield Series(name, run.state.values[:, 0], 1.0, true.exponent.values)


def noisy(clean: Iterable[Series]) -> Iterator[Series]:
    """The start of each series, with white noise."""
    for n, one in enumerate(clean):
        values = one.values[: SHORT[n % len(SHORT)]]
        noise = NOISE * values.std() * np.random.default_rng([2, n]).standard_normal(len(values))
        yield one._replace(values=values + noise)


def regular(seed: int) -> Iterator[Series]:
    """Ten signals with no chaos in them."""
    samples = SHORT[-1]
    rng, t = np.random.default_rng(seed), np.arange(samples)

    def noise(level: float = 1.0) -> np.ndarray:
        return level * rng.standard_normal(samples)

    def orbit(system: cr.System, interval: float) -> np.ndarray:
        span = (samples - 1) * interval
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


def driven(seed: int) -> Iterator[Series]:
    """Ten nonlinear systems that noise keeps moving, 5,000 samples each.

    Two copies of any of them under the same noise do not drift apart exponentially.
    """
    rng = np.random.default_rng(seed)

    def iterated(rule, start, every=1):
        u, values = np.array(start, float), []
        for kick in rng.standard_normal(5200 * every):
            u = np.array(rule(*u, kick))
            values.append(u[0])
        return np.array(values[200 * every :: every])

    def flow(rate, start, noise, every, dt=0.01):
        """By the Euler-Maruyama method, with noise on the last variable."""
        push = noise * np.sqrt(dt) * np.eye(len(start))[-1]
        return iterated(
            lambda *u: u[:-1] + dt * np.array(rate(*u[:-1])) + push * u[-1], start, every
        )

    signals = {
        "Duffing's two wells": flow(lambda x, v: [v, x - x**3 - v], [1, 0], 0.5, 30),
        "three wells": flow(lambda x: [-x * (x**2 - 1) * (x**2 - 4) / 4], [0], 0.6, 20),
        "Hopf, below onset": flow(
            lambda x, y: [-(0.05 + x**2 + y**2) * x - y, x - (0.05 + x**2 + y**2) * y],
            [0, 0],
            0.2,
            40,
        ),
        "van der Pol, kicked": flow(lambda x, v: [v, 2 * (1 - x**2) * v - x], [2, 0], 0.3, 30),
        "excitable rotator": np.sin(flow(lambda a: [0.95 - np.sin(a)], [1], 0.3, 50)),
        "Brusselator, kicked": flow(
            lambda x, y: [1 - 3.5 * x + x**2 * y, 2.5 * x - x**2 * y], [1, 2], 0.08, 30
        ),
        "period-2 Ricker, kicked": iterated(
            lambda x, e: [x * np.exp(2.3 * (1 - x) + 0.05 * e)], [0.5]
        ),
        "period-2 Hénon, kicked": iterated(
            lambda x, y, e: [1 - 0.8 * x**2 + y + 0.02 * e, 0.3 * x], [0, 0]
        ),
        "threshold AR": iterated(
            lambda x, e: [(0.7 * x + 1 if x < 0 else -0.8 * x + 1) + 0.5 * e], [0]
        ),
        "ARCH": iterated(lambda x, e: [0.5 * x + e * np.sqrt(1 + 0.4 * x**2)], [0]),
    }
    return (Series(name, values, 1.0, None) for name, values in signals.items())
