"""What noise and a short record do to λ1, found on twins whose answer is known.

A twin is a run of one of the networks, as long as the record, with its gaps and its noise. A new
network is trained on it in the same way. That network's λ1 along the twin, against the growth that
the run really had, is what the method loses. This is a parametric bootstrap (Efron 1979). Even
the network that made the run loses a part of that, just by being fed the noise.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..model import Model, to_float64
from ..network.lstm import LSTM, read_one
from ..training.loop import new_members, train
from ..training.plan import Plan
from ..training.validation import measured_trial
from ..verdict.learned import STRAYED
from .conditional_exponents import along_record
from .error_growth import error_growth

#: A run that falls into a periodic window is no twin. These shares of the noise are fed back in
#: turn, until one keeps it out.
_SHAKES = np.array([0, 0.03, 0.1, 0.3, 1], np.float32)


def twin_misses(
    plan: Plan, networks: Sequence[tuple[Model, LSTM]], exponent: float, noise: float
) -> tuple[tuple[float, ...], ...]:
    """`Measured.twins`, with a twin of each network.

    `exponent` is λ1 along the record, and `noise` the networks' error one step ahead there.
    """
    twins = [
        _twin(plan, *one, exponent, noise, np.random.default_rng([plan.seed, 4, number]))
        for number, one in enumerate(networks)
    ]
    settings = dataclasses.replace(plan.settings, ensemble=len(twins))
    # The twins get a new seed, since their parents' first weights would lead back to the parents.
    plans = [dataclasses.replace(one, settings=settings, seed=plan.seed + 1) for one, _ in twins]
    members = train(plans[0], new_members(plans[0]), 0, None, plan.progress, plans)
    misses = []
    for member, (own, true), (model, lstm) in zip(members, twins, networks, strict=True):
        retrained = dataclasses.replace(model, lstm=to_float64(member.kept))
        both = (retrained, member.kept), (model, lstm)
        found = np.array([along_record(*one, own, 1).exponent[0] for one in both])
        misses.append((found - true) / max(true, STRAYED * exponent))
    return tuple(tuple(pair.tolist()) for pair in misses if np.isfinite(pair).all())


def _twin(
    plan: Plan, model: Model, lstm: LSTM, exponent: float, noise: float, rng: np.random.Generator
) -> tuple[Plan, float]:
    """The plan for a twin's record, and the twin's own λ1."""
    record, thin, amplitude = plan.record, plan.settings.thin, plan.objective.amplitude
    rows, channels = record.inputs.shape
    kicks = noise * amplitude * rng.standard_normal((-(-rows // thin), channels))
    runs = _runs(lstm, model.u0.astype(np.float32), kicks.astype(np.float32))
    # Each of the series that a thinned network reads in turn gets the same orbit.
    outputs, growth = (np.repeat(np.asarray(one, float), thin, axis=1)[:, :rows] for one in runs)
    rates = growth[:, record.usable].mean(axis=1) / model.dt
    apart = np.abs(rates / exponent - 1)
    chosen = int((apart <= max(1 - STRAYED, apart.min())).argmax())
    draws = np.where(np.isnan(record.inputs), np.nan, rng.standard_normal(record.inputs.shape))

    def with_noise(level: float) -> Plan:
        values = plan.scaling.mean + plan.scaling.scale * (
            outputs[chosen] + level * amplitude * draws
        )
        measured = np.where(np.isnan(record.measured), np.nan, values)
        own = dataclasses.replace(record, measured=measured, inputs=values)
        trial = measured_trial(own, plan.held, thin, plan.scaling, plan.components)
        return dataclasses.replace(plan, record=own, trial=trial)

    # A forecast errs by more than the sensor does. The twin's noise is to give the same error.
    return with_noise(noise**2 / error_growth(lstm, with_noise(noise))[0]), float(rates[chosen])


@eqx.filter_jit
def _runs(lstm: LSTM, start: Any, kicks: Array) -> tuple[Array, Array]:
    """For each shake: the closed loop's outputs, and a tangent vector's log growth at each step."""

    def run(shake: Array) -> tuple[Array, Array]:
        def one(now: tuple[Array, Array], kick: Array) -> tuple[Any, Any]:
            def step(u: Array) -> Array:
                c, h = jnp.split(u, 2)
                return jnp.concatenate(read_one(lstm, (c, h), lstm.read_out(h) + shake * kick))

            u, vector = jax.jvp(step, now[:1], now[1:])
            size = jnp.linalg.norm(vector) + 1e-30
            return (u, vector / size), (lstm.read_out(u[lstm.cells :]), jnp.log(size))

        # The vector first finds the direction of fastest growth.
        settled = jax.lax.scan(one, (start, jnp.ones_like(start)), kicks[::-1][:200])[0]
        return jax.lax.scan(one, settled, kicks)[1]

    return jax.vmap(run)(jnp.asarray(_SHAKES))
