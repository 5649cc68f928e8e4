"""First guesses at periodic orbits: the stretches of long runs that come back near their start."""

import math

import numpy as np

from ..stability.cost import step_cost
from .shooting import Orbits, is_free
from .survey import SAMPLES, Survey, is_maximum, sampled, waves

#: The nodes of a flow's orbit, and the samples of a run in each loop.
NODES, _DENSE = 16, 48
#: Nominal seconds for the runs and for Newton's method, and the most entries kept of the runs.
_RUNS, _NEWTON, _ENTRIES = 1.0, 20.0, 2**24
#: The seeds for each orbit that there may be, if their number doubles with each loop.
_EACH = 16


def seeds_of(survey: Survey, longest: float, rng: np.random.Generator) -> list[Orbits]:
    """Groups of seeds, each with its own number of nodes."""
    system, size = survey.system, survey.system.u0.size
    loop = survey.loop if is_free(survey) else survey.forcing or 1
    loops = math.floor(longest / loop + 1e-6)
    each = 8 * longest / system.dt * step_cost(system, size) + 1e-8 * size**3
    affordable = np.clip(_NEWTON / each, 12, _ENTRIES / (NODES * size**2))
    wanted = int(min(_EACH * 2.0 ** min(max(loops, 4), 11), affordable))
    every = max(1, int(loop / _DENSE / system.dt)) if not system.discrete else 1
    states, marker = _long_runs(survey, every, 10 * wanted * loop, longest, rng)
    gap = every * system.dt
    if is_free(survey):
        return [_between_maxima(survey, states, marker, gap, longest, wanted)]
    groups = []
    for count in range(1, loops + 1):
        share = max(8, min(wanted // 2, 128), int(wanted * 2.0 ** (count - loops - 1)))
        length = round(count * loop) if system.discrete else NODES
        starts, runs = np.mgrid[: int(len(states) * gap / loop) - count - 1, : states.shape[1]]
        stretches = starts.ravel() * loop / gap, count * loop / gap, runs.ravel()
        ends = _along(survey, states, *stretches, np.array([0, 1]))
        near = _diverse(survey.apart(ends[:, 1], ends[:, 0]), survey.apart(ends[:, 0], 0), share)
        picked = stretches[0][near], stretches[1], stretches[2][near]
        nodes = _along(survey, states, *picked, np.arange(length) / length)
        # Orbits that lie off the attractor are reached only from states off it.
        loose = survey.scattered(share * length, 2, rng).reshape(share, length, size)
        loose = loose if system.discrete else np.repeat(loose[:, :1], length, axis=1)
        groups.append(Orbits(np.vstack([nodes, loose]), np.full(len(nodes) + share, count * loop)))
    return groups


def _long_runs(
    survey: Survey, every: int, total: float, longest: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The states and the marker of many runs. Some start far off, to reach other attractors."""
    system, runs = survey.system, survey.states.shape[1]
    steps = min(total / system.dt, _RUNS / step_cost(system, 0), every * _ENTRIES / system.u0.size)
    count = math.ceil(max(steps / runs, 6 * longest / system.dt) / (every * SAMPLES))
    u, states, marker = survey.scattered(runs, 2, rng), [], []
    for piece in range(count):
        whole, shown = sampled(system, u, piece * (SAMPLES - 1) * every, every)
        u = whole[-1]
        states.append(whole[:-1])
        marker.append(waves(shown[:-1], survey.turn)[..., survey.marker])
    return np.concatenate(states), np.concatenate(marker)


def _between_maxima(
    survey: Survey, states: np.ndarray, marker: np.ndarray, gap: float, longest: float, wanted: int
) -> Orbits:
    runs, rows = np.nonzero(is_maximum(marker).T)
    before, top, after = (marker[rows + i, runs] for i in range(3))
    times = rows + 1 + (after - before) / (2 * top - before - after) / 2
    at = _along(survey, states, times, 0, runs, np.zeros(1))[:, 0]
    # Each maximum is paired with the others of its run that lie within the longest period.
    order = times + runs * 2.0 * len(states)
    counts = np.searchsorted(order, order + 1.1 * longest / gap) - np.arange(len(order)) - 1
    first = np.repeat(np.arange(len(order)), counts)
    lag = 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    spans, misses = times[first + lag] - times[first], survey.apart(at[first + lag], at[first])
    kinds = np.column_stack([survey.apart(at[first], 0)[:, :3], lag, 40 * np.log(spans)])
    near = _diverse(misses, kinds, wanted)
    near = near[np.argsort(spans[near])]
    picked = times[first[near]], spans[near], runs[first[near]]
    return Orbits(_along(survey, states, *picked, np.arange(NODES) / NODES), spans[near] * gap)


def _diverse(misses: np.ndarray, kinds: np.ndarray, wanted: int) -> np.ndarray:
    """The rows of near returns. The nearest of each kind comes before the second of any."""
    distance = np.sqrt(np.mean(misses**2, axis=1))
    near = np.flatnonzero(distance < 0.5)
    near = near[np.argsort(distance[near])]
    kind = np.round(kinds[near]) @ np.sqrt(np.arange(2, 2 + kinds.shape[1]) + np.pi)
    order = np.argsort(kind, kind="stable")
    rank = np.empty(len(near))
    rank[order] = np.arange(len(near)) - np.searchsorted(kind[order], kind[order])
    return near[np.argsort(rank + 10 * distance[near])[: min(wanted, int((rank < 8).sum()))]]


def _along(
    survey: Survey,
    states: np.ndarray,
    starts: np.ndarray,
    spans: float | np.ndarray,
    runs: np.ndarray,
    phases: np.ndarray,
) -> np.ndarray:
    """States between the samples, as (stretch, phase, entry). Starts and spans count samples."""
    places = starts[:, None] + np.multiply.outer(spans, phases)
    rows = np.minimum(places + 1e-9, len(states) - 2).astype(int)
    a, b = (states[rows + i, runs[:, None]] for i in (0, 1))
    return a + (places - rows)[..., None] * survey.apart(b, a) * survey.scale
