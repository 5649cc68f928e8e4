"""What is wrong with a trained network, found before anyone takes exponents from it."""

import numpy as np

from ...data import timescales
from ...systems.remaking import remake
from ...systems.simulation import trajectory
from ..model import Model
from ..network.lstm import LSTM
from ..training.plan import Plan
from ..training.validation import score, trial_errors
from ..training.windows import evenly, gather, starts
from .baseline import linear_errors

#: A network must forecast this much better than a linear model, over some range of leads.
_SKILL = 0.85
#: Added to errors before they are compared: a precise network notices what does not matter.
_NEGLIGIBLE = 0.005


def closed_loop_fault(model: Model, plan: Plan, states: np.ndarray, errors: np.ndarray) -> str:
    """How the model's free runs differ from the data; empty if one from any of `states` agrees.

    `errors` are those of its held-out forecasts of the observed components, here and below.
    """
    first = _run_fault(model, plan, errors)
    others = (_run_fault(remake(model, start), plan, errors) for start in states)
    return first if first and all(others) else ""


def _run_fault(model: Model, plan: Plan, errors: np.ndarray) -> str:
    data = plan.record.inputs[:: plan.settings.thin][:100_000]
    steps = int(np.clip(2 * len(data), 5000, 20_000))
    run = trajectory(model, steps * model.dt, transient=200 * model.dt, progress=False)
    free = run.state.values[:, plan.observed]
    spread, low, high = np.nanstd(data, axis=0), np.nanmin(data, axis=0), np.nanmax(data, axis=0)
    if ((free < 2 * low - high) | (free > 2 * high - low)).any():
        return "Left to run, the model blows up: it goes far outside the range of the data."
    if (free[-steps // 5 :].std(axis=0) < 0.05 * spread).all():
        return "Left to run, the model settles to a fixed point, which the data does not."

    # The data has noise that the model rightly lacks; the shortest forecast's error measures it.
    amplitude = plan.scaling.pick(plan.observed).scale
    first = errors[0]
    noise = np.minimum(np.ma.masked_invalid(first).std(axis=0).filled(0) * amplitude, 0.5 * spread)
    free = free + noise * np.random.default_rng(plan.seed).standard_normal(free.shape)
    distance, floor = _distance(free, data), _distance(*np.array_split(data, 2))
    if plan.kind == "observations" and len(free) >= 2 * len(data):
        # The halves of a short record can agree by luck; pieces of the run show what chance allows.
        pieces = np.array_split(free, len(free) // len(data))
        floor = max(floor, *(_distance(piece, free) for piece in pieces))
    if distance > 0.1 + 1.5 * floor:
        return (
            f"Left to run, the model misses the data's statistics: their distributions lie "
            f"{distance:.2f} standard deviations apart."
        )
    ratio = timescales.time_scale(free) / timescales.time_scale(data)
    if not 2 / 3 < ratio < 1.5:
        return (
            f"Left to run, the model misses the data's statistics: its time scale is {ratio:.2g} "
            "times theirs."
        )
    return ""


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    """The Wasserstein distance in standard deviations of `b`, averaged over the columns."""
    levels = (np.arange(200) + 0.5) / 200
    apart = np.abs(np.nanquantile(a, levels, axis=0) - np.nanquantile(b, levels, axis=0))
    return float(np.mean(apart / (np.nanstd(b, axis=0) + 1e-300)))


def skill_fault(errors: np.ndarray, plan: Plan) -> str:
    """A doubt, unless the network forecasts held-out data better than a linear model does."""
    observed = list(plan.observed)
    ours, linear = errors, linear_errors(plan)
    spread, leads = plan.objective.amplitude[observed], len(ours)
    bands = [slice(0, max(1, leads // 8)), slice(leads // 8, leads // 2), slice(leads // 2, None)]
    if any(score(ours[band], spread) < _SKILL * score(linear[band], spread) for band in bands):
        return ""
    return (
        "The model forecasts no better than a linear one. The series may be noise, periodic or "
        "quasi-periodic, or too short or too noisy to learn."
    )


def overfit_fault(lstm: LSTM, errors: np.ndarray, plan: Plan) -> str:
    """A doubt, if the network forecasts its training data far better than held-out data."""
    record, observed = plan.record, list(plan.observed)
    spread, length = plan.objective.amplitude[observed], len(plan.trial.batch.inputs)
    first = starts(record.usable & ~plan.held, (length - 1) * plan.settings.thin + 1)
    if not first.size:
        return ""
    first = evenly(first, plan.trial.batch.inputs.shape[1])
    batch = gather(record, first, length, plan.settings.thin, plan.scaling, plan.components)
    trained = trial_errors(lstm, plan.trial._replace(batch=batch))[..., observed]
    seen, unseen = (score(one, spread) + _NEGLIGIBLE for one in (trained, errors))
    if unseen < 2.5 * seen:
        return ""
    return (
        f"The model overfits: it errs {unseen / seen:.1f} times as much on held-out data as on its "
        "training data, and its exponents will be too low. Record for longer, or give the "
        "equations and use replay."
    )
