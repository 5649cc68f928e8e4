"""The loss on one window: the error on data, the equations' residual and Tikhonov's term.

x̂ (`predicted`) is the network's state at each step of the window and x (`targets`) the data, both
in standard deviations. With F the equations over one step of the network, each row of a batch has

    loss = ⟨w (x̂ − x)²⟩ + ⟨α w residual²⟩ + tikhonov ⟨x̂²⟩
    residual(t) = x̂(t + dt) − F(x̂(t)) = x̂(t + dt) − x̂(t) − ∫f

⟨·⟩ is the mean over steps and components; in the first term, over those where x is known. α is
`alpha`, which has a value for each step. w (`weight`) is 1 on the steps that are fed by data, and
falls to 0 as the closed-loop steps after them lose the truth. The batch's loss is the mean over its
rows, of √loss if `robust` is set.

With `forgetting`, that mean is multiplied by 1 + 10 max(0, conditional + forgetting)². Here
`conditional` is the rate, for each step, at which a disturbance of the memory grows while data
drives it. The network's own modes decay at about that rate, so this pushes them below the system's.

With `free_runs`, the residual of the network's own long runs is added, with a weight that rises to
that value. They reach states that a short record never shows, and hold the network to the equations
there too.

Özalp, Margazoglou and Magri (2023), Chaos 33, 093107, have these terms with w = 1 and one α.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Real
from ...systems.kinds.flow import Flow
from ...systems.protocol import System, advance
from ...systems.remaking import replaced
from ...systems.solvers.stepping import looped
from ..network.lstm import LSTM, Memory, closed_loop, open_loop
from .windows import Batch, Scaling

#: A forecast is lost once its squared error has grown by this share of the variance.
_LOST = 0.05
#: The rows that get a twin, the size of its disturbance, and the weight of forgetting too slowly.
_TWINS, _KICK, _STIFFNESS = 2, 0.03, 10.0


class Objective(eqx.Module):
    """All that the loss needs beside the network and the data."""

    physics: System | None
    scaling: Scaling
    #: The standard deviation that a component has in the network's units.
    amplitude: np.ndarray
    #: The residual's weight at each step of a window.
    alpha: Float[np.ndarray, " time-1"]
    tikhonov: np.ndarray
    #: The solver's steps in one step of the network.
    steps: int = eqx.field(static=True)
    rollout: int = eqx.field(static=True)
    #: The first rows of a batch are measured; the rest are replayed.
    measured_rows: int = eqx.field(static=True)
    #: Whether each row counts by its root mean square error, not by the square.
    robust: bool = eqx.field(static=True)
    #: The least rate at which the memory is to forget, or None for no such term.
    forgetting: np.ndarray | None = None


def residual(
    physics: System, states: Float[Array, "time row n"], time: Float[Array, "time row"], steps: int
) -> Float[Array, "time-1 row n"]:
    """x(t + dt) − x(t) − ∫f, with the integral taken by the system's own solver."""
    if isinstance(physics, Flow):
        physics = replaced(physics, solver=looped(physics.solver))
    stepped = jax.vmap(jax.vmap(lambda u, t: advance(physics, u, t, steps)))(states[:-1], time[:-1])
    return states[1:] - stepped


def with_parameters(physics: Any, values: dict[str, Any]) -> System:
    if not values:
        return physics
    return eqx.tree_at(lambda s: s.params, physics, {**physics.params, **values})


def window_loss(
    trained: tuple[LSTM, dict[str, Array]], memory: Memory, window: Batch, objective: Objective
) -> tuple[Array, Memory]:
    """The loss over the steps fed by data and the closed-loop steps after them.

    `window.targets` and `window.time` are one step ahead of `window.inputs`, and longer by the
    rollout. The memory returned is that at the end of the data, where the next window starts.
    """
    lstm, parameters = trained
    if objective.forgetting is None:
        memory, hidden = open_loop(lstm, memory, window.inputs)
        lingering: Real = 0.0
    else:
        memory, hidden, conditional = _with_twins(lstm, memory, window.inputs)
        lingering = _STIFFNESS * (jax.nn.relu(conditional + objective.forgetting) ** 2).mean()
    if objective.rollout:
        hidden = jnp.concatenate([hidden, closed_loop(lstm, memory, objective.rollout)[1]])
    predicted = lstm.read_out(hidden)

    known = ~jnp.isnan(window.targets)
    miss = jnp.where(known, predicted - window.targets, 0) / objective.amplitude
    weight = _within_reach(miss, known, len(window.inputs))[:, None, None]
    loss = (weight * miss**2).sum(axis=(0, 2)) / jnp.maximum(known.sum(axis=(0, 2)), 1)
    loss += objective.tikhonov * ((predicted / objective.amplitude) ** 2).mean(axis=(0, 2))
    estimate = jnp.zeros((), loss.dtype)
    if objective.physics is not None:
        held = jax.lax.stop_gradient(parameters)
        squares = _squared_residual(objective, held, predicted, window.time)
        loss += (objective.alpha[:, None, None] * weight[1:] * squares).mean(axis=(0, 2))
        if parameters:
            # Only steps fed by measurements speak for the parameters. Replayed and closed-loop
            # steps follow the current guess, and would confirm it.
            fed = (slice(len(window.inputs)), slice(objective.measured_rows))
            states = jax.lax.stop_gradient(predicted[fed])
            error = _squared_residual(objective, parameters, states, window.time[fed]).mean()
            estimate = jnp.log(error + 1e-12)
            estimate -= jax.lax.stop_gradient(estimate)
    loss = (jnp.sqrt(loss + 1e-9) if objective.robust else loss).mean()
    return loss * (1 + lingering) + estimate, memory


def free_run_loss(
    trained: tuple[LSTM, dict[str, Array]], memory: Memory, time: np.ndarray, objective: Objective
) -> tuple[Array, Memory]:
    """The residual alone, on a stretch of the network's own free run; and the memory after it."""
    lstm, parameters = trained
    memory, hidden = closed_loop(lstm, memory, len(time))
    held = jax.lax.stop_gradient(parameters)
    squares = _squared_residual(objective, held, lstm.read_out(hidden), time)
    loss = objective.alpha.max() * squares.mean(axis=(0, 2))
    return (jnp.sqrt(loss + 1e-9) if objective.robust else loss).mean(), memory


def _with_twins(lstm: LSTM, memory: Memory, inputs: np.ndarray) -> tuple[Memory, Array, Array]:
    """`open_loop`, and for a few rows the conditional exponent: how fast a disturbance grows.

    Each of those rows gets a twin that reads the same inputs from a disturbed memory. Their gap is
    measured over the second half of the window, when only the slowest modes are left in it.
    """
    (c, h), rows = memory, inputs.shape[1]
    twins, half = min(rows, _TWINS), len(inputs) // 2
    # The last digits of the memory are as good as random numbers.
    kicked = c[-twins:] + _KICK * jnp.sin(1e5 * c[-twins:] + np.arange(c.shape[1]) ** 2)
    both = jnp.concatenate([c, kicked]), jnp.concatenate([h, h[-twins:]])
    (c, h), hidden = open_loop(lstm, both, jnp.concatenate([inputs, inputs[:, -twins:]], axis=1))
    gap = hidden[half - 1 :, rows:] - hidden[half - 1 :, rows - twins : rows]
    size = jnp.log((gap[np.array([0, -1])] ** 2).sum(axis=-1) + 1e-12) / 2
    return (c[:rows], h[:rows]), hidden[:, :rows], (size[1] - size[0]) / (len(gap) - 1)


def _within_reach(miss: Array, known: Array, fed: int) -> Float[Array, " time"]:
    """1 for each step, falling to 0 where closed-loop forecasts have lost the truth.

    Beyond that the least error is the mean's, and training on it would damp the chaos away.
    """
    error = jax.lax.stop_gradient(miss**2).sum(axis=(1, 2)) / jnp.maximum(known.sum(axis=(1, 2)), 1)
    excess = (error - error[:fed].mean()).at[:fed].set(0)
    return jnp.clip(1 - jax.lax.cummax(excess) / _LOST, 0, 1)


def _squared_residual(
    objective: Objective, parameters: dict[str, Array], predicted: Array, time: Any
) -> Float[Array, "time-1 row n"]:
    mean, scale = objective.scaling
    physics = with_parameters(objective.physics, parameters)
    error = residual(physics, mean + scale * predicted, time, objective.steps)
    return (error / (scale * objective.amplitude)) ** 2
