"""`fit`: from measurements to a model."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import xarray as xr

from .._checks import count
from .._precision import precision
from .._results import provenance
from ..data import timescales
from ..data.record import prepare
from ..errors import InputError, silenced, warn
from ..io.atomic import PathLike
from ..stability.spectrum import lyapunovspectrum
from ..systems.protocol import System
from .diagnostics import diagnosis
from .diagnostics.conditional_exponents import drive
from .model import FitReport, Model, to_float64
from .training.checkpoint import Checkpoint
from .training.loop import Member, current_physics, new_members, replayed_trial, round_ends, train
from .training.plan import Plan, make_plan
from .training.settings import parse_settings
from .training.validation import score, trial_errors


def fit(
    observations: Any,
    *,
    physics: System | None = None,
    labels: Any = None,
    recipe: str = "default",
    learn: str | Iterable[str] = (),
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    dt: float | None = None,
    **settings: Any,
) -> Model:
    """An LSTM trained on `observations`: one recording, or a list of them.

    With `physics`, a system, it is a PI-LSTM and learns the hidden components from the equations;
    `learn` names parameters of theirs to estimate too. With `labels`, the full state over some of
    the time, it is an LH-LSTM. With neither it models the observed components alone. Components
    are matched by name.

    `recipe` is "default" or "paper", and any of its `settings` can be given by name (see
    docs/training.md). `dt` is the sampling interval of data that has no times. `checkpoint` is a
    file to which training is saved as it goes, and from which the same call resumes.

    Whatever is left out of the data, and whatever is wrong with the result, is told in warnings.

    Reference: Özalp, Margazoglou and Magri (2023), with closed-loop steps in the loss and replay.
    """
    given, seed = parse_settings(recipe, settings), count("seed", seed, least=0)
    names = (learn,) if isinstance(learn, str) else tuple(learn or ())
    if taken := {"loss", "validation", "update"}.intersection(names):
        raise InputError(f"The history already has {taken.pop()!r}. Rename that parameter.")
    request = {"recipe": recipe, "seed": seed, "learn": sorted(names), "settings": given}
    request["physics"] = physics is not None
    stored = None if checkpoint is None else Checkpoint(checkpoint, request)
    record = prepare(observations, labels, dt)
    plan = make_plan(
        record, physics, names, recipe, seed, given | (stored.settings if stored else {})
    )

    members, done = new_members(plan), 0
    if stored:
        members, done = stored.resume(plan, members)
    members = train(plan, members, done, stored.save if stored else None, progress)
    with precision(32):
        model = _examined(plan, sorted(members, key=lambda member: float(member.best)))
    for doubt in model.account.doubts:
        warn(doubt)
    return model


def _examined(plan: Plan, members: list[Member]) -> Model:
    """The model of the best sound network, with the other sound ones as its replicas."""
    dt = plan.record.dt * plan.settings.thin
    models, driven, faults = [], [], []
    for member in members:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(member.kept)):
            raise InputError("Training diverged. Lower learning_rate or alpha.")
        driven.append(drive(member.kept, plan))
        model = Model(
            lstm=to_float64(member.kept),
            u0=driven[-1].state,
            scaling=plan.scaling,
            dt=dt,
            components=plan.components,
            account=_BLANK,
        )
        models.append(model)
        faults.append(diagnosis.closed_loop_fault(model, plan))
    sound = [i for i, fault in enumerate(faults) if not fault]
    # One unlucky seed is set aside; when most fail, the data is at fault.
    enough = 2 * len(sound) > len(members)
    best, *others = sound if enough else range(len(members))
    lstm, learned = members[best].kept, members[best].learner.parameters
    doubts = [diagnosis.skill_fault(lstm, plan), "" if enough else next(filter(None, faults))]
    if not plan.settings.replay:
        doubts.append(diagnosis.overfit_fault(lstm, plan))

    modes = min(32, len(plan.components) + 3 * (plan.kind == "observations"))
    physics, expectations = None, {}
    if plan.physics is not None:
        physics = current_physics(plan, learned)
        expectations = _expectations(physics, modes)
        doubts.append(diagnosis.physics_fault(lstm, plan, replayed_trial(plan, learned)))

    observed, settings = list(plan.observed), plan.settings
    forgetting, exponent, stderr = np.median([driven[i][1:] for i in (best, *others)], axis=0) / dt
    account = FitReport(
        kind=plan.kind,
        settings={**dataclasses.asdict(settings), "recipe": plan.recipe, "seed": plan.seed},
        history=_history(plan, members[best]),
        score=score(
            trial_errors(lstm, plan.trial)[..., observed], plan.objective.amplitude[observed]
        ),
        parameters={k: np.asarray(v, float) if v.ndim else float(v) for k, v in learned.items()},
        time_unit=plan.record.time_unit,
        coordinates=plan.record.coordinates if physics is None else physics.coordinates,
        warmup=max(3 * settings.washout, settings.window),
        bridge=timescales.longest_bridge(plan.record.scale),
        replicas=tuple((models[i].lstm, models[i].u0) for i in others),
        doubts=tuple(filter(None, doubts)),
        floor=float(forgetting),
        along_data=(float(exponent), float(stderr)),
        modes=min(modes, 2 * settings.cells),
        duration=float(plan.record.usable.sum() * plan.record.dt),
        **expectations,
    )
    return dataclasses.replace(models[best], account=account)


#: Shared by the networks under examination, so that they run one compiled program.
_BLANK = FitReport()


def _expectations(physics: System, modes: int) -> dict[str, Any]:
    """What the equations say of the model's spectrum; nothing, if their own run is in doubt."""
    with silenced():
        true = lyapunovspectrum(physics, k=modes, progress=False)
    if not true.trusted[0]:
        return {"physics": repr(physics)}
    return {
        "physics": repr(physics),
        "lyapunov_time": float(true.lyapunov_time) if true.regime == "chaotic" else math.nan,
        "expected": tuple(tuple(true[name].values.tolist()) for name in ("exponent", "stderr")),
    }


def _history(plan: Plan, member: Member) -> xr.Dataset:
    trace = member.trace
    done = ~np.isnan(trace["validation"])
    variables = {name: ("update", trace[name][done]) for name in ("loss", "validation")}
    for name, values in trace["parameters"].items():
        axes = [f"{name}_axis{i}" for i in range(values.ndim - 1)]
        variables[name] = (("update", *axes), values[done])  # type: ignore[assignment]
    updates = (round_ends(plan) * plan.episode_updates)[done]
    attrs = provenance(**dataclasses.asdict(plan.settings), recipe=plan.recipe, seed=plan.seed)
    return xr.Dataset(variables, {"update": updates}, attrs)
