"""The training loop: rounds of episodes, each followed by a validation and a checkpoint.

A round's random numbers come from the seed and its own index, so a run that resumes from a
checkpoint repeats an unbroken one exactly.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._arrays import AnyArray
from ..._precision import precision
from ..._progress import progress_bar
from ...systems.protocol import System
from ..network.lstm import LSTM, orthogonal_lstm, random_lstm
from . import replay
from .episode import Learner, episode_length, new_learner, run_episode
from .losses import with_parameters
from .plan import Plan
from .settings import Settings, validations
from .validation import Trial, climate_error, held_out_loss, score, trial_errors
from .windows import Batch, gather, grouped

#: A later network is kept unless it validates worse than the best by this factor: within it the
#: difference is sampling noise, and the longer-trained network is the better bet.
_TIE = 1.03
#: Another cycle is run if the second half of the last one cut the loss to this share, which noise
#: in the data would prevent, unless the validation error is already too small to matter.
_IMPROVING, _PRECISE = 0.75, 0.02


class Member(NamedTuple):
    """One network's training so far."""

    learner: Learner
    kept: LSTM
    best: np.ndarray
    #: Validations since a network was last kept.
    waited: np.ndarray
    #: A row for each round, NaN until it is run: loss, validation and each learned parameter.
    trace: dict[str, Any]


def round_ends(plan: Plan) -> np.ndarray:
    """The episodes done at the end of each round, through all cycles."""
    episodes = math.ceil(plan.settings.updates / plan.episode_updates)
    rounds = min(episodes, validations(plan.settings.updates))
    cycle = np.linspace(0, episodes, rounds + 1).round().astype(int)[1:]
    return (cycle + episodes * np.arange(plan.settings.cycles)[:, None]).ravel()


def new_members(plan: Plan) -> list[Member]:
    settings, rounds = plan.settings, len(round_ends(plan))
    members = []
    for index in range(settings.ensemble):
        rng = np.random.default_rng([plan.seed, 1, index])
        gentle = settings.initial_weights == "gentle"
        sizes = len(plan.components), settings.cells
        if settings.initial_weights == "orthogonal":
            lstm = orthogonal_lstm(rng, plan.observed, *sizes, settings.inertia)
        else:
            lstm = random_lstm(rng, plan.observed, *sizes, gentle=gentle, inertia=settings.inertia)
        trace = {
            "loss": np.full(rounds, np.nan),
            "validation": np.full(rounds, np.nan),
            "parameters": {k: np.full((rounds, *v.shape), np.nan) for k, v in plan.guess.items()},
        }
        if settings.stopping == "loss":
            trace["held_out"] = np.full(rounds, np.nan)
        with precision(32):
            learner = jax.device_get(new_learner(lstm, plan.guess, _static(settings)))
        members.append(Member(learner, lstm, np.array(np.inf), np.array(0), trace))
    return members


def train(
    plan: Plan,
    members: list[Member],
    done: int,
    keep: Callable[[Plan, list[Member], int], None] | None,
    progress: bool | None,
    twins: Sequence[Plan] = (),
) -> list[Member]:
    """The members after the rounds from `done` on. `keep` is called after each round.

    With `twins`, plans that differ in their records alone, each member learns from its own.
    """
    plans, label = twins or [plan] * len(members), "training" + " on twins" * bool(twins)
    ends = np.concatenate([[0], round_ends(plan)])
    cycle = (len(ends) - 1) // plan.settings.cycles
    with (
        progress_bar(ends[cycle] * plan.episode_updates, label, progress, "update") as bar,
        # Equations may call FFTs or LAPACK, and several such calls at once can deadlock XLA.
        ThreadPoolExecutor(None if plan.physics is None else 1) as threads,
    ):
        bar.update(ends[done] * plan.episode_updates)
        for index in range(done, len(ends) - 1):
            if index and not index % cycle:
                members = _restarted(plan, members, slice(index - cycle, index))
            active = [i for i, m in enumerate(members) if m.waited < plan.settings.patience]
            if not active:
                break
            episodes = ends[index + 1] - ends[index]
            bar.total = ends[cycle * (index // cycle + 1)] * plan.episode_updates
            rounds = [_round(plans[i], members[i], i, index, episodes) for i in active]
            # Each episode is a call of its own, so that Ctrl-C is heard.
            for _ in range(episodes):
                latest = dict(zip(active, threads.map(next, rounds), strict=True))
                bar.update(plan.episode_updates)
            members = [latest.get(i, member) for i, member in enumerate(members)]
            bar.set_postfix_str(f"validation error {members[0].best:.3g}", refresh=False)
            if keep:
                keep(plan, members, index + 1)
    return members


def best_of_grid(
    plans: list[Plan],
    resume: Callable[[list[Member]], tuple[list[Member], int]],
    keep: Callable[[list[Plan], list[Member], int], None] | None,
) -> tuple[Plan, list[Member]]:
    """Trains by each plan in turn. The best plan is returned with its members, the best first.

    A checkpoint holds the members of all the plans, and counts rounds through them all.
    """
    members, done = resume([member for one in plans for member in new_members(one)])
    size = plans[0].settings.ensemble
    firsts = np.cumsum([0, *(len(round_ends(one)) for one in plans)]).tolist()
    for i, plan in enumerate(plans):
        own = slice(i * size, (i + 1) * size)

        def save(_: Plan, latest: list[Member], rounds: int, own: slice = own, i: int = i) -> None:
            members[own] = latest
            if keep:
                keep(plans, members, firsts[i] + rounds)

        if done < firsts[i + 1]:
            train(plan, members[own], max(done - firsts[i], 0), save, plan.progress)
    winner = int(np.argmin([member.best for member in members])) // size
    return plans[winner], sorted(members[winner * size :][:size], key=lambda one: float(one.best))


def _restarted(plan: Plan, members: list[Member], last: slice) -> list[Member]:
    """The members at the top of a new schedule if most are still improving, and else stopped."""
    loss, error = (np.array([m.trace[k][last] for m in members]) for k in ("loss", "validation"))
    rounds = last.stop - last.start
    learning = loss[:, -1] < _IMPROVING * loss[:, rounds // 2]
    generalising = error[:, -1] < error[:, : rounds // 2 + 1].min(axis=1)
    if np.mean(learning & generalising & (error[:, -1] > _PRECISE)) <= 0.5:
        return [member._replace(waited=np.array(plan.settings.patience)) for member in members]
    with precision(32):
        fresh = [new_learner(m.kept, m.learner.parameters, _static(plan.settings)) for m in members]
    # The high rate at first undoes some of what was learned, which must not use up the patience.
    return [
        member._replace(learner=jax.device_get(learner), waited=np.array(-rounds))
        for member, learner in zip(members, fresh, strict=True)
    ]


def current_physics(plan: Plan, parameters: Mapping[str, AnyArray]) -> System:
    return with_parameters(plan.physics, {k: np.asarray(v, float) for k, v in parameters.items()})


def replayed_trial(plan: Plan, parameters: Mapping[str, AnyArray]) -> Trial:
    """Fresh runs of the equations, to be forecast as the measured trial is."""
    assert plan.pool is not None
    rng = np.random.default_rng([plan.seed, 2])
    runs = replay.restart(plan.pool, 64, rng)
    for _ in range(4 if parameters else 2):
        runs, batch = _replayed(plan, parameters, runs, len(plan.trial.batch.inputs), rng)
    return Trial(batch, plan.trial.warmup)


def _static(settings: Settings) -> Settings:
    """The settings without those that no kernel reads, so that changing them compiles nothing."""
    names = (
        "alpha",
        "open_share",
        "tikhonov",
        "thin",
        "ensemble",
        "cycles",
        "noise",
        "inertia",
        "amplitude",
        "forgetting",
        "stopping",
    )
    unread: Any = dict.fromkeys(names)
    return dataclasses.replace(settings, **unread)


def _replayed(
    plan: Plan,
    parameters: Mapping[str, AnyArray],
    runs: replay.Runs,
    length: int,
    rng: np.random.Generator,
) -> tuple[replay.Runs, Batch]:
    physics, steps = current_physics(plan, parameters), plan.objective.steps
    return replay.replayed(
        physics, runs, length, steps, plan.scaling, plan.observed, plan.noise, rng
    )


def _round(plan: Plan, member: Member, number: int, index: int, episodes: int) -> Iterator[Member]:
    """Yields after each episode; the last yield is the member validated."""
    settings, rng = plan.settings, np.random.default_rng([plan.seed, 3, number, index])
    length, rows = episode_length(settings, plan.windows), plan.objective.measured_rows
    sizes = {k: np.where(v == 0, np.float32(1), np.abs(v)) for k, v in plan.guess.items()}
    jitter = np.float32(settings.input_noise) * plan.objective.amplitude[list(plan.observed)]
    learner, losses, runs = member.learner, [], None
    if plan.pool is not None and rows < settings.batch:
        runs = replay.restart(plan.pool, settings.groups * (settings.batch - rows), rng)
        runs, _ = _replayed(plan, learner.parameters, runs, length, rng)
    for episode in range(episodes):
        first = plan.first[np.searchsorted(plan.odds, rng.random(settings.groups * rows))]
        parts = [gather(plan.record, first, length, settings.thin, plan.scaling, plan.components)]
        if runs is not None:
            runs, simulated = _replayed(plan, learner.parameters, runs, length, rng)
            parts.append(simulated)
        batch = grouped(parts, settings.groups)
        noisy = batch.inputs + jitter * rng.standard_normal(batch.inputs.shape, np.float32)
        with precision(32):
            learner, loss = run_episode(
                learner, batch._replace(inputs=noisy), plan.objective, sizes, _static(settings)
            )
        losses.append(float(loss))
        if episode < episodes - 1:
            yield member
    member = member._replace(learner=jax.device_get(learner))
    with precision(32):
        member = _validated(plan, member, index, np.mean(losses))
    yield member


def _validated(plan: Plan, member: Member, index: int, loss: Any) -> Member:
    lstm, parameters = member.learner.average, member.learner.parameters
    amplitude, observed = plan.objective.amplitude, list(plan.observed)
    errors = trial_errors(lstm, plan.trial)
    merit = score(errors, amplitude)
    if plan.settings.replay:
        merit *= score(trial_errors(lstm, replayed_trial(plan, parameters)), amplitude)
        merit **= 0.5

    trace = jax.tree.map(np.copy, member.trace)
    trace["loss"][index] = loss
    trace["validation"][index] = score(errors[..., observed], amplitude[observed])
    for name, value in parameters.items():
        trace["parameters"][name][index] = value
    if plan.settings.stopping == "loss":
        # A network that has learned nothing forecasts as well as one whose closed loop is unstable.
        # Only their long free runs tell a useful one from both.
        merit += climate_error(lstm, plan.trial, plan.record, plan.settings.thin, plan.scaling)
        lengths = plan.settings.washout, plan.settings.window
        trace["held_out"][index] = held_out_loss(lstm, plan.trial, *lengths)
        waited = index - np.nan_to_num(trace["held_out"], nan=np.inf).argmin()
        kept = lstm if merit <= member.best or parameters else member.kept
        return Member(member.learner, kept, np.fmin(member.best, merit), np.array(waited), trace)
    best = np.fmin(member.best, merit)
    # While parameters move, so does the task; only the last network belongs to the last estimate.
    if merit <= _TIE * best or parameters:
        return Member(member.learner, lstm, np.array(best), np.array(0), trace)
    return member._replace(waited=member.waited + 1, trace=trace)
