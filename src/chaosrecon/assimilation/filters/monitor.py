"""What all filters share: their row for each sample, and the monitor for a lost track."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import AnyArray, Real
from ..model import Noise, StateSpace

#: A measurement this many standard deviations from its forecast is an outlier, and counts less.
OUTLIER = 5.0
#: The mean squared innovation, which should be 1, at which the filter raises its inflation.
_ALARM = 2.5
#: That mean covers about this many measurements, so that chance sets off no alarm.
_WINDOW = 60
#: The inflation after a long pause or a gap in an input. No lost track raises it above 1.
BLIND = 1.01


class Monitor(NamedTuple):
    """The filter's check on itself.

    `additive` inflation is an error, in standard deviations, ascribed to everything. It starts
    at 1, fades while forecasts hold, and jumps when they miss by more than they should. That one
    rule finds the state at the start, and finds it again when the track is lost.
    """

    additive: Any
    #: Running means of the squared innovations: over their variance, and as they are.
    surprise: Real
    miss: Any
    #: Where the sensors' noise changes: the log of the factor on the variance of each.
    loudness: AnyArray | None = None


class Row(NamedTuple):
    """What a filter finds at one sample."""

    #: The state and its variance, given the measurements up to and including this one.
    mean: Any
    variance: Any
    #: For each sensor: the forecast of its reading, and the variance of the innovation.
    forecast: AnyArray
    spread: AnyArray
    #: The innovations made independent and of unit variance, and the log of their variances.
    white: AnyArray
    logs: AnyArray
    #: Over all sensors, with e the innovations and S their covariance: eᵀS⁻¹e and log det S.
    square: AnyArray
    volume: AnyArray
    #: For each sensor, (S⁻¹e)² and the diagonal of S⁻¹. Their means agree when its r is right.
    weighted: AnyArray
    weight: AnyArray
    additive: Any


def new_monitor(space: StateSpace, additive: float = 1.0) -> Monitor:
    loudness = None if space.unsteady is None else np.zeros(len(space.slots))
    return Monitor(np.array(additive), np.array(1.0), np.array(0.0), loudness)


def attuned(space: StateSpace, monitor: Monitor, white: AnyArray, known: Array) -> Monitor:
    """Each innovation moves its sensor's variance up the likelihood's slope (Creal et al. 2013)."""
    if space.unsteady is None:
        return monitor
    # While the errors are inflated, small innovations say nothing of the noise.
    change = space.unsteady * known * jnp.maximum(white**2 - 1, -1.0 * (monitor.additive == 0))
    return monitor._replace(loudness=jnp.clip(monitor.loudness + change, -12, 12))


def innovation(
    space: StateSpace, noise: Noise, monitor: Monitor, y: Array, forecast: Array, prior: Array
) -> tuple[Array, Array, Array]:
    """e, R's diagonal and `Row.spread`, for a `forecast` of y whose variance is `prior`.

    R is widened by the inflation, and for an outlier until it is one no more. A missing sensor has
    e = 0 and R = 1.
    """
    factor = 1 if monitor.loudness is None else jnp.exp(monitor.loudness)
    own = factor * space.noise_variance(noise.r, (forecast**2 + prior) ** 0.5)
    known, variance = ~jnp.isnan(y), own + (0.3 * monitor.additive) ** 2
    e = jnp.where(known, space.miss(y, forecast), 0)
    R, usual = (jnp.maximum(variance, (one / OUTLIER) ** 2 - prior) for one in (e, 0 * e))
    return e, jnp.where(known, R, 1), prior + usual


def monitored(
    space: StateSpace,
    noise: Noise,
    monitor: Monitor,
    e: Array,
    known: Array,
    square: AnyArray,
    span: Array,
) -> tuple[Monitor, Array]:
    """The monitor after a sample, and the model error to add over the `span` to the next one."""
    count = known.sum()
    share, each = jnp.minimum(count / _WINDOW, 0.3), 1 / jnp.maximum(count, 1)
    surprise = monitor.surprise + share * (square * each - monitor.surprise)
    # The miss is capped as the innovation is, so that one wild sample does not pass for a loss.
    usual = OUTLIER**2 * (noise.r**2 + noise.q**2 + monitor.additive**2 + monitor.miss)
    miss = monitor.miss + share * (jnp.minimum(e**2, usual).sum() * each - monitor.miss)
    alarm = surprise > _ALARM
    faded = monitor.additive * jnp.where(count > 0, jnp.exp(-1 / (space.timescale + 1)), 1)
    faded = jnp.where(faded < 0.1 * jnp.maximum(noise.r.min(), noise.q), 0, faded)
    additive = jnp.where(alarm, jnp.minimum(jnp.maximum(jnp.sqrt(miss), 2 * faded), 1), faded)
    # What a delay equation lacks acts on its present state, and leaves its past as it was.
    size = len(space.scale)
    present = np.isin(np.arange(size), [*range(len(space.entries)), *range(space.size, size)])
    q = noise.q if present.all() else noise.q * present
    if monitor.loudness is not None:  # Louder noise leaves the filter further from linear.
        q = q * jnp.exp(jnp.maximum(monitor.loudness.mean(), 0))
    error = jnp.sqrt(
        q**2 * span / space.interval
        + additive**2 * jnp.where(alarm, 1, 0.1 / (space.timescale + 1))
    )
    return Monitor(additive, jnp.where(alarm, 1, surprise), miss, monitor.loudness), error


def escaped(before: Array, after: Array) -> Array:
    """Whether a step left the finite numbers, or is about to."""
    return ~(jnp.abs(after - before).max() < 50)
