"""From the user's request to a plan: everything about a fit that training does not change."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ..._checks import listing, require_memory
from ...assimilation.problem import match_step
from ...data.record import TrainingData, held_out, require_names
from ...errors import InputError
from ...systems.protocol import System, require_system
from . import replay
from .episode import episode_length
from .losses import Objective
from .settings import Problem, Settings, choose, default_thin
from .validation import Trial, measured_trial
from .windows import Scaling, longest_span, start_weights, starts

#: The most windows in one episode, after which every row starts somewhere new.
_WINDOWS = 25
#: The most floating-point operations in one episode: a few seconds' worth.
_OPERATIONS = 2 * 10**11


@dataclasses.dataclass(frozen=True)
class Plan:
    kind: str
    recipe: str
    seed: int
    settings: Settings
    record: TrainingData
    components: tuple[str, ...]
    observed: tuple[int, ...]
    objective: Objective
    scaling: Scaling
    #: Windows in an episode.
    windows: int
    #: The rows of the record on which an episode may start, and their cumulative odds.
    first: np.ndarray
    odds: np.ndarray
    held: np.ndarray
    trial: Trial
    #: The equations in float64, the first guess of what is unknown in them, and spun-up runs.
    physics: System | None
    guess: dict[str, np.ndarray]
    pool: replay.Runs | None
    #: The measurements' noise in each observed component, in its own units.
    noise: np.ndarray
    #: Whether to show progress.
    progress: bool | None

    @property
    def episode_updates(self) -> int:
        return self.windows * self.settings.groups


def make_plan(
    record: TrainingData,
    physics: System | None,
    guess: dict[str, np.ndarray],
    recipe: str,
    seed: int,
    given: Mapping[str, Any],
    progress: bool | None = None,
    point: Mapping[str, float] | None = None,
) -> Plan:
    """`point` is one of the recipe's grid. Its window shrinks if the record is too short."""
    kind = "PI" if physics is not None else "LH" if record.labelled else "observations"
    components = components_of(record, physics)
    observed = tuple(map(components.index, record.observed))
    guess = to_float32(guess)
    samples = int(record.usable.sum())
    thin = given.get("thin", default_thin(kind, recipe, record.scale, samples))

    steps, pool, noise = 1, None, np.zeros(len(observed))
    known = record.measured if record.labels is None else record.labels
    if physics is not None:
        physics, steps = match_step(physics, record.dt * thin, record.time_unit)
        pool, simulated = replay.spin_up(physics, steps, np.random.default_rng([seed, 0]))
        noise = replay.measurement_noise(record, thin, simulated[..., observed])
        known = simulated.reshape(-1, len(components))
    mean, spread = _moments(known, record, observed)
    if "noise" in given:
        noise = given["noise"] * spread[list(observed)] / np.hypot(1, given["noise"])

    rows = np.nan_to_num((known[:: 1 + len(known) // 20_000] - mean) / spread)
    rank, unseen = _rank(rows), _unseen(rows, observed)
    gain = 1.0 if physics is None or pool is None else replay.gain(physics, pool, steps, spread)
    level = float(np.mean(noise / spread[list(observed)]))
    timescale = record.scale / thin
    problem = Problem(kind, len(components), rank, samples, timescale, gain, level, unseen)
    settings = choose(recipe, problem, {**(point or {}), **given, "thin": thin})
    held = held_out(record, settings.validation)
    training = record.usable & ~held
    settings, windows = _fit_to_stretches(settings, training, given)
    _require_room(settings, windows, len(components))

    scaling = Scaling(mean, spread / settings.amplitude)
    if settings.scaling == "max":
        scaling = Scaling(0 * mean, np.full_like(mean, np.nanmax(np.abs(record.measured))))
    span = (episode_length(settings, windows) - 1) * thin + 1
    first = starts(training, span)
    objective = Objective(
        physics if settings.alpha or guess else None,
        scaling,
        spread / scaling.scale,
        settings.alpha
        * np.repeat([settings.open_share, 1], [settings.window - 1, settings.rollout]),
        np.asarray(settings.tikhonov),
        steps,
        settings.rollout,
        max(1, round((1 - settings.replay) * settings.batch)),
        settings.robust,
        np.asarray(settings.forgetting) if settings.forgetting else None,
    )
    return Plan(
        kind, recipe, seed, settings, record, components, observed, to_float32(objective), scaling,
        windows, first, start_weights(record, first, span), held,
        measured_trial(record, held, thin, scaling, components), physics, guess, pool, noise,
        progress,
    )  # fmt: skip


def to_float32(tree: PyTree) -> PyTree:
    """`tree` in float32, in which networks train."""
    return jax.tree.map(lambda a: a.astype(np.float32) if eqx.is_inexact_array(a) else a, tree)


def components_of(record: TrainingData, physics: System | None) -> tuple[str, ...]:
    if physics is None:
        return record.labelled or record.observed
    require_system(physics, "physics")
    if physics._origin.learned:
        raise InputError("physics must be equations, such as a Flow or a Map, and not a model.")
    if physics._stepping.rollout:
        raise InputError(
            "A BlackBox has no gradients to train by. Fit without physics, or use reconstruct."
        )
    if physics.u0.size != len(physics.components):
        raise InputError(
            "The state of physics holds more than its components, as a delay equation's does, so "
            "a network cannot be held to it. Fit without physics, or use reconstruct."
        )
    if inputs := list(physics._rig.inputs):
        raise InputError(
            f"These equations are driven by {listing(inputs)}, and a network has no "
            "inputs. Use calibrate, reconstruct and forecast, which take them."
        )
    if not record.named and len(record.observed) < len(physics.components):
        raise InputError(
            "The observed columns have no names, so they cannot be matched to the components of "
            f"the equations ({listing(physics.components)}). Name them (names=, --names)."
        )
    require_names(
        (*record.observed, *record.labelled),
        (*physics.components, *physics._rig.sensors),
        "the equations",
    )
    return physics.components


def _moments(
    known: np.ndarray, record: TrainingData, observed: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's mean and spread; those of the observed ones come from the measurements."""
    known = np.ma.masked_invalid(known, copy=False)
    mean, spread = known.mean(axis=0).filled(0), known.std(axis=0).filled(0)
    mean[list(observed)] = np.nanmean(record.measured, axis=0)
    spread[list(observed)] = np.nanstd(record.measured, axis=0)
    # A guess that comes to rest says nothing of how far a hidden component moves.
    still = spread <= 1e-6 * np.abs(mean)
    still[list(observed)] = False
    return mean, np.where(still, spread[list(observed)].mean(), spread)


def _unseen(rows: np.ndarray, observed: tuple[int, ...]) -> float:
    """The share of the hidden variance that a linear fit misses; 1 if nothing is hidden."""
    seen, hidden = rows[:, observed], np.delete(rows, observed, axis=1)
    if not hidden.any():
        return 1.0
    return float(
        ((hidden - seen @ np.linalg.lstsq(seen, hidden)[0]) ** 2).sum() / (hidden**2).sum()
    )


def _rank(rows: np.ndarray) -> int:
    power = np.linalg.eigvalsh(rows.T @ rows)[::-1]
    return int(np.searchsorted(np.cumsum(power), 0.995 * power.sum())) + 1


def _fit_to_stretches(
    settings: Settings, training: np.ndarray, given: Mapping[str, str | bool | float]
) -> tuple[Settings, int]:
    """Settings, and the windows in an episode, that the unbroken stretches have room for."""
    room = longest_span(training) // settings.thin
    if (shrink := room / episode_length(settings, 2)) < 1:
        lengths = {"washout": settings.washout, "rollout": settings.rollout}
        lengths["window"] = settings.window
        shorter: Any = {k: int(v * max(shrink, 0.25)) for k, v in lengths.items() if k not in given}
        settings = dataclasses.replace(settings, **shorter)
    if room < episode_length(settings, 1):
        raise InputError(
            f"A training window needs {episode_length(settings, 1) * settings.thin} samples on "
            f"end, and most stretches between gaps have about {room * settings.thin}. Fill the "
            "gaps, record for longer, or lower window, rollout and washout."
        )
    windows = max(1, min(_WINDOWS, (room // 2 - episode_length(settings, 0)) // settings.window))
    settings = dataclasses.replace(settings, groups=min(settings.groups, settings.updates))
    # Short runs are validated several times too, and large networks still answer Ctrl-C.
    operations = 24 * settings.cells**2 * settings.batch * (settings.window + settings.rollout)
    updates = min(settings.updates // 10, _OPERATIONS // operations)
    return settings, min(windows, max(1, updates // settings.groups))


def _require_room(settings: Settings, windows: int, outputs: int) -> None:
    steps, cells = settings.window + settings.rollout, settings.cells
    weights = 60 * cells * (cells + outputs) * settings.ensemble
    activations = settings.batch * (20 * steps * (cells + outputs))
    data = 8 * settings.groups * settings.batch * episode_length(settings, windows) * outputs
    require_memory(
        4.0 * (weights + activations + data),
        f"Training {cells:,} cells on batches of {settings.batch:,}",
        "Lower cells, batch or window.",
    )
