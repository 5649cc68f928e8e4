"""Every setting of a fit, and the two recipes that choose them."""

import dataclasses
import difflib
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._checks import count, listing, positive
from ...errors import InputError


@dataclasses.dataclass(frozen=True)
class Settings:
    """Lengths count steps of the network, which are `thin` samples each."""

    #: The size of the cell state and of the hidden state.
    cells: int
    #: Steps of each window that are fed by data.
    window: int
    #: Closed-loop steps that follow them in the loss.
    rollout: int
    #: Steps that fill a blank memory before any loss is taken.
    washout: int
    #: Whether the memory is carried from one window to the next.
    carry: bool
    batch: int
    #: How many batches take turns. Successive windows of one batch are too alike to learn from.
    groups: int
    updates: int
    #: "soap", "muon" or "adam".
    optimiser: str
    learning_rate: float
    weight_decay: float
    #: "cosine" (after a warm-up) or "steps".
    schedule: str
    #: About how many updates the kept weights are averaged over.
    averaging: int
    #: The weight of the equations' residual, in the same units as the error on the data.
    alpha: float
    #: The share of `alpha` on steps fed by data, where a correction of the state is no fault.
    open_share: float
    tikhonov: float
    #: Whether each row counts by its root mean square error, so that outliers do not dominate.
    robust: bool
    #: The share of each batch that is simulated from the equations; 0 turns replay off.
    replay: float
    #: "standard" (each component by its own spread) or "max" (all by the largest magnitude).
    scaling: str
    #: The standard deviation of each component in the network's units, under "standard".
    amplitude: float
    #: "gentle" (weak recurrent weights and a strong read-out), "uniform" (PyTorch's) or
    #: "orthogonal" (Keras's).
    initial_weights: str
    #: Added to the forget gate's first bias, and taken from the input gate's.
    inertia: float
    #: Noise added to the inputs in training, in standard deviations.
    input_noise: float
    #: The measurements' noise, in standard deviations, for replay to match; None estimates it.
    noise: float | None
    #: Every `thin`-th sample is read.
    thin: int
    #: The share of the samples that is held out.
    validation: float
    #: Training stops after this many validations in a row that are worse than the best.
    patience: int
    #: How many networks are trained, from different seeds.
    ensemble: int
    #: The most times that the schedule of `updates` is run; it is repeated only while that pays.
    cycles: int = 1
    #: The least rate, in e-foldings a step, at which the memory is to forget a disturbance.
    forgetting: float = 0.0
    #: The weight of the residual on the network's own free runs, beside the loss on the data.
    free_runs: float = 0.0
    #: What ends training: the error of a held-out "forecast", or the held-out "loss".
    stopping: str = "forecast"


class Problem(NamedTuple):
    """What the defaults may depend on."""

    #: "PI", "LH" or "observations".
    kind: str
    outputs: int
    #: How many principal components hold nearly all of the outputs' variance.
    rank: int
    samples: int
    #: The signal's time scale, in steps of the network.
    timescale: float
    #: The squared residual that a unit squared error in the state causes.
    gain: float
    #: The measurements' noise, in standard deviations.
    noise: float
    #: The share of the hidden variance that one sample of the observed components leaves open.
    unseen: float


_CHOICES = {
    "optimiser": ("soap", "muon", "adam"),
    "schedule": ("cosine", "steps"),
    "stopping": ("forecast", "loss"),
    "scaling": ("standard", "max"),
    "initial_weights": ("gentle", "uniform", "orthogonal"),
}
_MAY_BE_ZERO = {
    "rollout",
    "washout",
    "alpha",
    "open_share",
    "tikhonov",
    "weight_decay",
    "replay",
    "inertia",
    "input_noise",
    "noise",
    "forgetting",
    "free_runs",
}
_OF_PHYSICS = ("replay", "alpha", "free_runs")
_REPLAY = 0.875
#: With more components than this, a system gets the paper's settings for its field.
_LARGE = 100


def parse_settings(recipe: str, given: Mapping[str, Any]) -> dict[str, str | float]:
    """The user's settings in their proper types. None stands for the default."""
    if recipe not in ("default", "paper"):
        raise InputError(f"There is no recipe {recipe!r}. Use 'default' or 'paper'.")
    types = {field.name: field.type for field in dataclasses.fields(Settings)}
    for name in given.keys() - types.keys():
        close = difflib.get_close_matches(name, types, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There are {listing(list(types), 99)}."
        raise InputError(f"There is no setting {name!r}. {hint}")
    return {k: _parse_setting(k, v, types[k]) for k, v in given.items() if v is not None}


def _parse_setting(name: str, value: str | float, kind: Any) -> str | float:
    if name == "replay" and isinstance(value, bool):
        return _REPLAY * value
    if kind is str or kind is bool:
        choices = _CHOICES.get(name, (True, False))
        if value not in choices:
            raise InputError(f"{name} must be one of {listing(choices)}; got {value!r}.")
        return kind(value)
    if kind is int:
        return count(name, value, least=0 if name in _MAY_BE_ZERO else 1 + (name == "window"))
    number = positive(name, value, or_zero=name in _MAY_BE_ZERO)
    if name in ("replay", "validation") and number >= 1:
        raise InputError(f"{name} is a share, and must be below 1; got {value!r}.")
    return number


def validations(updates: int) -> int:
    """How often a training of that length is validated, at most."""
    return max(20, min(200, updates // 600))


def default_thin(kind: str, recipe: str, scale: float, samples: int) -> int:
    """Steps far shorter than the signal's time scale cost time and teach nothing."""
    if recipe == "paper":
        return 1
    # With observations alone a window must span the delays that reveal the state.
    steps = 4 if kind == "observations" else 20
    return max(1, min(int(scale / steps), samples // 1000)) if scale > 3 * steps else 1


def grid(
    recipe: str, physics: bool, outputs: int, given: Mapping[str, str | bool | float]
) -> list[dict[str, float]]:
    """The settings that are each tried in turn. The paper's are in its tables of them."""
    axes = {"window": (25,) if outputs > _LARGE else (20, 50), "alpha": (1.0, 10.0, 100.0)}
    if not physics:
        del axes["alpha"]
    axes = {k: v for k, v in axes.items() if recipe == "paper" and k not in given}
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def choose(recipe: str, problem: Problem, given: Mapping[str, Any]) -> Settings:
    """The recipe's settings for this problem, under those that are given."""
    if problem.kind != "PI" and (needy := [k for k in _OF_PHYSICS if given.get(k)]):
        raise InputError(f"{needy[0]} needs the equations. Give physics, or leave it out.")
    replay = given.get("replay", _REPLAY if problem.kind == "PI" else 0.0)
    values = dataclasses.asdict(_default(problem, replay))
    if recipe == "paper":
        values |= _paper(problem) | dict(given)
        # The authors' code waits for 50 epochs.
        epochs = values["updates"] * values["batch"] / problem.samples
        values["patience"] = max(1, round(50 * validations(values["updates"]) / epochs))
    elif problem.kind == "observations" and "updates" not in given:
        values["cycles"] = 2
    return Settings(**values | dict(given))


def _default(problem: Problem, replay: float) -> Settings:
    physics = problem.kind == "PI"
    cells = 16 * round(min(256, max(32, 6.4 * problem.rank, 1.75 * problem.outputs)) / 16)
    updates = min(60_000, max(1000 * problem.rank, 1000 * round(cells**2 / 900)))
    if not replay:
        # More passes over the same samples would only overfit them. Free runs put that off.
        updates = min(updates, max(problem.samples // 2, 20_000 if physics else 0))
    if problem.kind == "observations":
        # The hidden state has to be worked out from the past, which takes cells and time.
        cells, updates = (
            max(cells, 48),
            max(updates, min(12_000, round(0.0006 * problem.samples) * 1000)),
        )
    # The shorter the step, the less of an error shows in the residual.
    alpha, open_share = min(10 / problem.gain ** (2 / 3), 1000), 0.2
    if replay:
        # Replay teaches the hidden state, so the residual can serve the dynamics alone. A strong
        # one drives the network's own modes below the system's; on fed steps it would slow them.
        alpha, open_share = max(alpha, 120), 0.05 * max(0, 1 - problem.gain) ** 2
    else:
        # The free runs teach the dynamics. A strong residual would keep fed steps from correcting.
        alpha = min(alpha, 60)
    # Enough clean sensors show the whole state of a field at once.
    needs_no_memory = problem.unseen < 0.05 and problem.noise < 0.01
    # From one variable of a flow, noise can be averaged away only over a long past.
    patient = problem.kind == "observations" and problem.outputs == 1 and problem.timescale > 1.5
    return Settings(
        cells=cells,
        window=48 if patient else 16,
        rollout=12,
        washout=40,
        carry=True,
        batch=8 if patient else 16,
        groups=max(1, min(8, 1024 // problem.outputs)),
        updates=max(4000, updates),
        optimiser="soap",
        learning_rate=4e-3,
        weight_decay=0.02,
        schedule="cosine",
        averaging=50,
        alpha=float(f"{alpha:.2g}") if physics else 0.0,
        open_share=float(f"{open_share / (1 + (problem.noise / 0.05) ** 2):.1g}"),
        tikhonov=1e-8 if problem.kind == "LH" else 0.0,
        robust=True,
        replay=replay,
        scaling="standard",
        # The gates then see about the same drive, however many components there are.
        amplitude=round(0.7 / problem.rank**0.5, 2),
        initial_weights="gentle",
        inertia=round(min(1.5, math.log(max(problem.timescale / 2, 1))), 1),
        input_noise=0.002,
        noise=None,
        thin=1,
        validation=0.15,
        patience=8,
        ensemble=3 if problem.kind == "observations" else 1,
        free_runs=0.5 if physics and not replay else 0.0,
        forgetting=0.35 if replay and needs_no_memory else 0.0,
    )


def _paper(problem: Problem) -> dict[str, str | bool | float]:
    return {
        "cells": 200 if problem.outputs > _LARGE else 100,
        "rollout": 0,
        "washout": 0,
        "carry": False,
        "batch": 128,
        "groups": 1,
        "open_share": 1.0,
        "updates": 2000 * max(1, problem.samples // 128),
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "schedule": "steps",
        "averaging": 1,
        "stopping": "loss",
        "robust": False,
        "replay": 0.0,
        "scaling": "max",
        "initial_weights": "orthogonal",
        "forgetting": 0.0,
        "free_runs": 0.0,
        "weight_decay": 0.0,
        "inertia": 0.0,
        "input_noise": 0.0,
        "ensemble": 1,
    }
