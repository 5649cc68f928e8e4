"""From trained networks to a model, with all that can be found out about it."""

import dataclasses
from typing import Any

import jax
import numpy as np
import xarray as xr

from .._results import provenance
from ..data import timescales
from ..errors import InputError
from .diagnostics import diagnosis
from .diagnostics.conditional_exponents import along_data, drive
from .diagnostics.witnesses import witnessed
from .model import BLANK, FitReport, Model, to_float64
from .network.lstm import LSTM
from .teacher import Teacher, findings
from .training.loop import Member, round_ends
from .training.plan import Plan
from .training.validation import score, trial_errors


def examined(plan: Plan, members: list[Member], teacher: Teacher | None) -> Model:
    """The model of the first sound network, with the other sound ones as its replicas."""
    if not all(np.isfinite(leaf).all() for m in members for leaf in jax.tree.leaves(m.kept)):
        raise InputError("Training diverged. Lower learning_rate or alpha.")
    settings, dt = plan.settings, plan.record.dt * plan.settings.thin
    driven = [drive(member.kept, plan) for member in members]
    errors = [trial_errors(member.kept, plan.trial)[..., plan.observed] for member in members]
    models = [_model(m.kept, d.states[-1], plan, dt) for m, d in zip(members, driven, strict=True)]
    faults = [
        diagnosis.closed_loop_fault(model, plan, own.starts, error)
        for model, own, error in zip(models, driven, errors, strict=True)
    ]
    sound = [i for i, fault in enumerate(faults) if not fault]
    # One unlucky seed is set aside; when most fail, the data is at fault.
    enough = 2 * len(sound) > len(members)
    best, *others = kept = sound if enough else list(range(len(members)))
    astray = "" if enough else next(filter(None, faults))
    doubts = [diagnosis.skill_fault(errors[best], plan), astray]
    if not settings.replay:
        doubts.append(diagnosis.overfit_fault(members[best].kept, errors[best], plan))

    modes = min(32, len(plan.components) + 3 * (plan.kind == "observations"))
    forgetting, exponent, stderr = np.median([driven[i][1:] for i in kept], axis=0) / dt
    modes = min(modes, teacher.physics.u0.size) if teacher else modes
    parameters = _parameters(members[best], teacher)
    account = FitReport(
        kind=plan.kind,
        settings={**dataclasses.asdict(settings), "recipe": plan.recipe, "seed": plan.seed},
        history=_history(plan, members[best], parameters),
        score=score(errors[best], plan.objective.amplitude[list(plan.observed)]),
        parameters=parameters,
        time_unit=plan.record.time_unit,
        coordinates=plan.record.coordinates if plan.physics is None else plan.physics.coordinates,
        warmup=max(3 * settings.washout, settings.window),
        bridge=timescales.longest_bridge(plan.record.scale),
        replicas=tuple((models[i].lstm, models[i].u0) for i in others),
        doubts=tuple(filter(None, [*doubts, *(teacher.doubts if teacher else ())])),
        conditional=float(forgetting),
        along_data=(float(exponent), float(stderr)),
        starts=np.array([driven[i].starts for i in kept], float),
        modes=min(modes, 2 * settings.cells),
        duration=float(plan.record.usable.sum() * plan.record.dt),
        **({} if teacher is None else findings(teacher, modes)),
    )
    if plan.kind == "observations":
        networks = [(models[i], members[i].kept) for i in kept]
        account = witnessed(account, plan, networks, astray)
    else:
        along = along_data(models[best], driven[best], account.modes)
        account = dataclasses.replace(account, along=along)
    return dataclasses.replace(models[best], account=account)


def _model(lstm: LSTM, state: np.ndarray, plan: Plan, dt: float) -> Model:
    labels: dict[str, Any] = {"dt": dt, "components": plan.components, "account": BLANK}
    return Model(lstm=to_float64(lstm), u0=state.astype(float), scaling=plan.scaling, **labels)


def _parameters(member: Member, teacher: Teacher | None) -> dict[str, Any]:
    if teacher is not None and teacher.recalibrated and teacher.calibration is not None:
        return teacher.calibration.parameters
    learned = member.learner.parameters
    return {k: np.asarray(v, float) if v.ndim else float(v) for k, v in learned.items()}


def _history(plan: Plan, member: Member, parameters: dict[str, object]) -> xr.Dataset:
    trace = member.trace
    done = ~np.isnan(trace["validation"])
    variables: dict[str, Any] = {k: ("update", trace[k][done]) for k in ("loss", "validation")}
    for name, value in parameters.items():
        # A parameter that was calibrated beforehand stays as it is throughout.
        values = trace["parameters"].get(name, np.array([value] * len(done)))
        axes = [f"{name}_axis{i}" for i in range(values.ndim - 1)]
        variables[name] = (("update", *axes), values[done])
    updates = (round_ends(plan) * plan.episode_updates)[done]
    attrs = provenance(**dataclasses.asdict(plan.settings), recipe=plan.recipe, seed=plan.seed)
    return xr.Dataset(variables, {"update": updates}, attrs)
