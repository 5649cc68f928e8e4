"""What both filters share: the state-space model, its noise, and the watch for a lost track.

With F the equations over one sampling interval, and H the choice of the measured entries:

    x[k+1] = F(x[k]) + q η[k]          y[k] = H x[k] + r ε[k]

η and ε are white Gaussian noise of unit variance; q is the model error and r the sensors' noise.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...systems.protocol import System, advance

#: A measurement this many standard deviations from its forecast is an outlier, and counts less.
OUTLIER = 5.0
#: The mean squared innovation, which should be 1, at which the filter raises its doubt.
_ALARM = 2.5
#: That mean covers about this many measurements, so that chance sets off no alarm.
_WINDOW = 60


class StateSpace(eqx.Module):
    """Equations, and the sensors that look at them."""

    system: System
    #: The standard deviation of each entry of the state, which is the filters' unit.
    scale: np.ndarray
    #: The entries that are measured.
    slots: np.ndarray
    #: The measurements' time scale, in samples.
    pace: np.ndarray
    #: The solver's steps between two samples.
    steps: int = eqx.field(static=True)

    def move(self, x: Array, t: Any) -> Array:
        """F: the state one sample later."""
        return advance(self.system, x * self.scale, t, self.steps) / self.scale


class Noise(NamedTuple):
    """r for each sensor, q, and the factor by which an ensemble is spread out at each sample."""

    r: Any
    q: Any
    inflation: Any


class Watch(NamedTuple):
    """The filter's check on itself.

    `doubt` is an extra error, in standard deviations, that it ascribes to everything. It starts
    at 1, fades while forecasts hold, and jumps when they miss by more than they should. That one
    rule finds the state at the start, and finds it again when the track is lost.
    """

    doubt: Any
    #: Running means of the squared innovations: over their variance, and as they are.
    surprise: Any
    miss: Any


class Row(NamedTuple):
    """What a filter finds at one sample."""

    #: The state and its variance, given the measurements up to and including this one.
    mean: Any
    variance: Any
    #: For each sensor: the forecast of its reading, and the variance of the innovation.
    forecast: Any
    spread: Any
    #: Over all sensors, with e the innovations and S their covariance: eᵀS⁻¹e and log det S.
    square: Any
    volume: Any
    #: For each sensor, (S⁻¹e)² and the diagonal of S⁻¹. Their means agree when its r is right.
    pull: Any
    weight: Any
    doubt: Any


def new_watch() -> Watch:
    return Watch(np.array(1.0), np.array(1.0), np.array(0.0))


def sensor_variance(noise: Noise, watch: Watch, e: Array, prior: Array) -> Array:
    """R's diagonal, widened by the doubt, and for an outlier until it is one no longer."""
    variance = noise.r**2 + (0.3 * watch.doubt) ** 2
    return jnp.maximum(variance, (e / OUTLIER) ** 2 - prior)


def watched(
    space: StateSpace, noise: Noise, watch: Watch, e: Array, known: Array, row: Row
) -> tuple[Watch, Array]:
    """The watch after a sample, and the model error to add before the next one."""
    count = known.sum()
    share, each = jnp.minimum(count / _WINDOW, 0.3), 1 / jnp.maximum(count, 1)
    surprise = watch.surprise + share * (row.square * each - watch.surprise)
    # The miss is capped as the innovation is, so that one wild sample does not pass for a loss.
    usual = OUTLIER**2 * (noise.r**2 + noise.q**2 + watch.doubt**2 + watch.miss)
    miss = watch.miss + share * (jnp.minimum(e**2, usual).sum() * each - watch.miss)
    alarm = surprise > _ALARM
    faded = watch.doubt * jnp.where(count > 0, jnp.exp(-1 / (space.pace + 1)), 1)
    faded = jnp.where(faded < 0.1 * jnp.maximum(noise.r.min(), noise.q), 0, faded)
    doubt = jnp.where(alarm, jnp.minimum(jnp.maximum(jnp.sqrt(miss), 2 * faded), 1), faded)
    error = jnp.sqrt(noise.q**2 + doubt**2 * jnp.where(alarm, 1, 0.1 / (space.pace + 1)))
    return Watch(doubt, jnp.where(alarm, 1, surprise), miss), error


def restarted(space: StateSpace, anchor: Any, y: Array) -> Array:
    """A state on the attractor, with the measured entries put in."""
    return anchor.at[space.slots].set(jnp.where(jnp.isnan(y), anchor[space.slots], y))


def escaped(before: Array, after: Array) -> Array:
    """Whether a step left the finite numbers, or is about to."""
    return ~(jnp.abs(after - before).max() < 50)
