"""The crossings of any system's runs: by its own solver where it has one, or else from samples."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
import xarray as xr

from .._precision import precision
from ..errors import DivergenceError
from ..systems.protocol import System
from ..systems.remaking import remake
from ..systems.simulation import trajectory
from .crossings import Hits, Section, is_exact, of_runs
from .sampled import noise_margin, of_samples, visited_maxima

#: The steps from which the noise of a run with events is estimated.
_PILOT = 2**14
#: Samples trace a smooth curve if their roughness is below this share of their spread.
_SMOOTH = 0.01
#: A push of this share of the state's size shows an unstable orbit, if it grows by this factor.
_PUSH, _GROWTH = 1e-9, 1e5


def run_of(system: System, skipped: int, steps: int, seed: int) -> xr.Dataset:
    return trajectory(
        system, steps * system.dt, transient=skipped * system.dt, seed=seed, progress=False
    )


def hits_of(
    systems: Sequence[System],
    section: Section,
    skipped: int,
    steps: int,
    seed: int,
    report: Callable[[int], object],
    most: int = 0,
) -> list[Hits]:
    """The crossings of each system. Several can be given only if exact and free of noise."""
    system, exact = systems[0], is_exact(systems[0])
    if exact and not system._noise:
        return of_runs(systems, section, skipped, steps, report, most)
    try:
        run = run_of(system, skipped, min(steps, _PILOT) if exact else steps, seed)
    except DivergenceError:
        return [Hits(np.zeros(0), np.zeros((0, len(system.components))), None)]
    time, values = run.time.values, run.state.values
    heights = values[:, section.column] - (section.level or 0)
    with precision(64):
        if exact:
            heights = jax.vmap(lambda u, t: section.height(system, u, t))(values, time)
            section = section._replace(margin=np.asarray(noise_margin(np.asarray(heights))))
            return of_runs(systems, section, skipped, steps, report, most)
        if function := section.function:
            heights = jax.vmap(lambda u, t: system._rig.read(function, u, t))(values, time)
    report(skipped + steps)
    heights = np.asarray(heights)
    # Where the samples trace no smooth curve, a spline would make up maxima between them.
    if section.of_maxima and (system._noise or noise_margin(heights) > _SMOOTH * heights.std()):
        margin = noise_margin(heights) if system._noise else 0
        return [visited_maxima(time, values, section.column, margin)]
    return [of_samples(time, values, section, heights, noisy=bool(system._noise))]


def settled_hits(
    systems: Sequence[System],
    section: Section,
    skipped: int,
    steps: int,
    seed: int,
    report: Callable[[int], object],
) -> list[Hits]:
    """`hits_of`, where a run that has landed exactly on an unstable orbit is pushed off it."""
    found = hits_of(systems, section, skipped, steps, seed, report)
    if systems[0]._origin.learned or not any(map(_stands_still, found)):
        return found
    pushes, pushed = [], []
    for system, one in zip(systems, found, strict=True):
        start = system.u0[: len(system.components)]
        end = start if one.end is None else one.end
        pushes.append(_PUSH * (np.abs([start, end]).max() or 1))
        # Towards the start, the push stays where the rule is defined.
        away = np.where(start < end, -1, 1) * np.linspace(0.6, 1, len(end))
        pushed.append(remake(system, end + pushes[-1] * away))
    again = hits_of(pushed, section, 0, steps, seed, int)
    return list(map(_unless_unstable, found, again, pushes))


def _stands_still(hits: Hits) -> bool:
    """Whether a run has no crossings, or repeats them to the last bit."""
    return hits.end is not None and 2 * len(np.unique(hits.state[:, 0])) <= len(hits.time)


def _unless_unstable(hits: Hits, pushed: Hits, push: float) -> Hits:
    if hits.end is None or not _stands_still(hits):
        return hits
    if pushed.end is None:
        return pushed
    # An orbit that stays beside the first one stays within its range.
    old, new = np.vstack([hits.state, hits.end]), np.vstack([pushed.state, pushed.end])
    if np.abs(new - new.clip(old.min(axis=0), old.max(axis=0))).max() < _GROWTH * push:
        return hits
    late = slice(len(pushed.time) // 2, None)
    caught = np.array_equal(pushed.end, hits.end)
    late = slice(0) if caught else late
    return Hits(pushed.time[late], pushed.state[late], pushed.end, caught)
