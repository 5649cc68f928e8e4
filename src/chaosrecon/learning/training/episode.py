"""The compiled unit of training: consecutive windows of some batches, an update for each."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PyTree

from ..._arrays import AnyArray
from ..network.lstm import LSTM, Memory, open_loop
from .losses import Objective, free_run_loss, window_loss
from .optimiser import free_run_weight, network_optimiser, parameter_optimiser
from .settings import Settings
from .windows import Batch


class Learner(NamedTuple):
    """What an update changes."""

    lstm: LSTM
    #: A running average of the weights, which is what gets validated and kept.
    average: LSTM
    #: The equations' unknown parameters.
    parameters: dict[str, AnyArray]
    lstm_moments: PyTree
    parameter_moments: PyTree


#: The learner, and each group's memories: of the run that data feeds, and of the free run.
Carry = tuple[Learner, tuple[Memory, Memory]]


@eqx.filter_jit
def new_learner(lstm: LSTM, parameters: dict[str, Any], settings: Settings) -> Learner:
    moments = network_optimiser(settings).init(lstm), parameter_optimiser(settings).init(parameters)
    return Learner(lstm, lstm, parameters, *moments)


def episode_length(settings: Settings, windows: int) -> int:
    """The samples that an episode of `windows` windows reads."""
    return settings.washout + windows * settings.window + settings.rollout + 1


@eqx.filter_jit
def run_episode(
    learner: Learner,
    batch: Batch,
    objective: Objective,
    sizes: dict[str, Any],
    settings: Settings,
) -> tuple[Learner, Array]:
    """The learner after the episode, and its mean loss. `sizes` scales each parameter's steps.

    `batch` is (time, group, row, ...), and the groups take turns. The memory is filled over the
    washout without a loss, then carried from window to window (truncated backpropagation) or, in
    the paper's recipe, cleared before each.
    """
    groups, rows = batch.inputs.shape[1:3]
    windows = (len(batch.inputs) - episode_length(settings, 0)) // settings.window

    def update(carry: Carry, turn: Array) -> tuple[Carry, Array]:
        now, memories = carry
        start, group = settings.washout + settings.window * (turn // groups), turn % groups

        def cut(array: Any, first: Array, length: int) -> Any:
            corner = (first, group, *[0] * (array.ndim - 2))
            return jax.lax.dynamic_slice(array, corner, (length, 1, *array.shape[2:]))[:, 0]

        ahead = start + 1, settings.window + settings.rollout
        inputs = cut(batch.inputs, start, settings.window)
        window = Batch(inputs, cut(batch.targets, *ahead), cut(batch.time, *ahead))
        fed, free = ((c[group], h[group]) for c, h in memories)

        def total(trained: tuple[LSTM, dict[str, Array]]) -> tuple[Array, tuple[Memory, Memory]]:
            first = fed if settings.carry else now.lstm.blank(rows)
            loss, after = window_loss(trained, first, window, objective)
            if not settings.free_runs or objective.physics is None:
                return loss, (after, free)
            more, onward = free_run_loss(trained, free, window.time[: settings.window], objective)
            return loss + free_run_weight(settings, now.parameter_moments) * more, (after, onward)

        (loss, after), gradient = jax.value_and_grad(total, has_aux=True)(
            (now.lstm, now.parameters)
        )
        # The equations can be undefined at an untrained network's guess: skip such a window.
        finite = jnp.isfinite(optax.tree.norm(gradient))
        gradient = jax.tree.map(lambda g: jnp.where(finite, g, 0), gradient)
        memories = jax.tree.map(lambda table, row: table.at[group].set(row), memories, after)
        return (_apply(now, gradient, sizes, settings), memories), loss

    memories = learner.lstm.blank(groups, rows)
    if settings.washout:
        memories = open_loop(learner.lstm, memories, batch.inputs[: settings.washout])[0]
    carry = learner, (memories, memories)
    (learner, _), losses = jax.lax.scan(update, carry, jnp.arange(windows * groups))
    return learner, losses.mean()


def _apply(now: Learner, gradient: PyTree, sizes: dict[str, object], settings: Settings) -> Learner:
    dlstm, dparameters = gradient
    change, lstm_moments = network_optimiser(settings).update(dlstm, now.lstm_moments, now.lstm)
    lstm: LSTM = optax.apply_updates(now.lstm, change)
    shift, parameter_moments = parameter_optimiser(settings).update(
        dparameters, now.parameter_moments
    )
    parameters = jax.tree.map(lambda p, s, size: p + s * size, now.parameters, shift, sizes)
    average: LSTM = optax.incremental_update(lstm, now.average, 1 / settings.averaging)
    return Learner(lstm, average, parameters, lstm_moments, parameter_moments)
