"""Optimisers for the LSTM, as optax transformations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PyTree

from ..network.lstm import LSTM
from .settings import Settings

Blocks = Float[Array, "block rows columns"]

_MOMENTUM, _MEMORY, _REFRESH = 0.7, 0.95, 25


def network_optimiser(settings: Settings) -> optax.GradientTransformation:
    rate = _schedule(settings)
    decay = settings.weight_decay
    if settings.optimiser == "adam":
        return optax.adamw(rate, weight_decay=decay)
    if settings.optimiser == "muon":
        muon = optax.contrib.muon(rate, weight_decay=decay)
        return optax.chain(optax.clip_by_global_norm(1.0), muon)
    return optax.chain(
        scale_by_soap(), optax.add_decayed_weights(decay), optax.scale_by_learning_rate(rate)
    )


def parameter_optimiser(settings: Settings) -> optax.GradientTransformation:
    """Steps relative to a parameter's size. They wait until the network follows the data."""
    wait = settings.updates // 20
    moving = optax.cosine_decay_schedule(2e-3, settings.updates - wait, alpha=1e-3)
    return optax.adam(optax.join_schedules([optax.constant_schedule(0.0), moving], [wait]))


def free_run_weight(settings: Settings, parameter_moments: PyTree) -> Array:
    """The weight is zero for a quarter of the training, and reaches `free_runs` halfway.

    A free run at rest obeys the equations too, so a network must first learn to follow the data.
    """
    done = parameter_moments[0].count / settings.updates
    return settings.free_runs * jnp.clip(4 * done - 1, 0, 1).astype(jnp.float32)


def _schedule(settings: Settings) -> optax.Schedule:
    peak = settings.learning_rate
    if settings.schedule == "steps":
        # The paper's authors: × 0.75 after 1,000 of their 2,000 epochs.
        return optax.exponential_decay(peak, max(1, settings.updates // 2), 0.75, staircase=True)
    warmup = min(200, settings.updates // 10)
    return optax.warmup_cosine_decay_schedule(
        peak / (warmup + 1), peak, warmup, settings.updates, peak * 1e-3
    )


class _Moments(NamedTuple):
    """Adam's moments in a rotated basis, the gradient's covariances, and their eigenvectors."""

    first: Blocks
    second: Blocks
    row_covariance: Float[Array, "rows rows"]
    column_covariance: Float[Array, "block columns columns"]
    row_basis: Float[Array, "rows rows"]
    column_basis: Float[Array, "block columns columns"]


def scale_by_soap() -> optax.GradientTransformation:
    """SOAP (Vyas et al. 2024): Adam in the eigenbasis of the gradient's row and column covariance.

    optax does not have it. The four gates read the same vector [y; h; 1], so they share one row
    basis; each has its own column basis, which is four times cheaper than a joint one.
    """

    def init(lstm: LSTM) -> tuple[Array, list[_Moments]]:
        def blank(blocks: Blocks) -> _Moments:
            count, rows, columns = blocks.shape
            left = jnp.eye(rows, dtype=blocks.dtype)
            right = jnp.tile(jnp.eye(columns, dtype=blocks.dtype), (count, 1, 1))
            return _Moments(0 * blocks, 0 * blocks, 0 * left, 0 * right, left, right)

        return jnp.zeros((), jnp.int32), [blank(blocks) for blocks in _to_blocks(lstm)]

    def update(
        gradient: PyTree, state: tuple[Array, list[_Moments]], params: LSTM | None = None
    ) -> tuple[PyTree, PyTree]:
        count = state[0] + 1
        directions, moments = zip(
            *(_direction(g, m, count) for g, m in zip(_to_blocks(gradient), state[1], strict=True)),
            strict=True,
        )
        fresh = jax.lax.cond(
            count % _REFRESH == 0, lambda ms: [_rebase(m) for m in ms], lambda ms: ms, list(moments)
        )
        return _from_blocks(directions[0], directions[1], gradient.observed), (count, fresh)

    return optax.GradientTransformation(init, update)


def _direction(gradient: Blocks, old: _Moments, count: Array) -> tuple[Blocks, _Moments]:
    rotated = old.row_basis.T @ gradient @ old.column_basis
    new = old._replace(
        first=_MOMENTUM * old.first + (1 - _MOMENTUM) * rotated,
        second=_MEMORY * old.second + (1 - _MEMORY) * rotated**2,
        row_covariance=_MEMORY * old.row_covariance + (gradient @ gradient.mT).sum(axis=0),
        column_covariance=_MEMORY * old.column_covariance + gradient.mT @ gradient,
    )
    size = jnp.sqrt(new.second / (1 - _MEMORY**count)) + 1e-12
    return old.row_basis @ (new.first / (1 - _MOMENTUM**count) / size) @ old.column_basis.mT, new


def _rebase(old: _Moments) -> _Moments:
    """Take new eigenvectors, and carry the moments over to them."""
    rows = jnp.linalg.eigh(old.row_covariance)[1]
    # One block at a time: a batched LAPACK call waits on XLA's thread pool from inside it, and
    # deadlocks when as many run at once as there are cores.
    columns = jax.lax.map(lambda block: jnp.linalg.eigh(block)[1], old.column_covariance)
    left, right = rows.T @ old.row_basis, old.column_basis.mT @ columns
    return old._replace(
        first=left @ old.first @ right,
        second=left**2 @ old.second @ right**2,
        row_basis=rows,
        column_basis=columns,
    )


def _to_blocks(lstm: LSTM) -> list[Blocks]:
    recurrent = jnp.concatenate([lstm.input_weight, lstm.hidden_weight, lstm.bias[None]])
    dense = jnp.concatenate([lstm.output_weight, lstm.output_bias[None]])
    return [jnp.stack(jnp.split(recurrent, 4, axis=1)), dense[None]]


def _from_blocks(gates: Blocks, dense: Blocks, observed: tuple[int, ...]) -> LSTM:
    rows, inputs = jnp.concatenate(list(gates), axis=1), len(observed)
    return LSTM(rows[:inputs], rows[inputs:-1], rows[-1], dense[0, :-1], dense[0, -1], observed)
