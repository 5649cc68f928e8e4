"""Whether a record keeps to one kind of motion, and if not, when it changes.

In a stationary record, the states that resemble a given one are spread evenly over time. The
record is cut into blocks, and N[i, j] counts the near neighbours that states of block i have in
block j. With E what even spreading would give, and s[i, j] = ±1 for pairs of blocks that a
supposed change would put on the same side or on opposite sides,

    excess = Σ s (N − E) / (Σ N − Σ s E)

is 0 if the two sides look alike, and 1 if they share no state. It is maximised over all intervals,
and held against the same maximum for the blocks in random order. This is the graph-based scan of
Chen and Zhang (2015), on blocks so that serial correlation does not pass for a change.
"""

from typing import NamedTuple

import numpy as np

from ..data.record import TrainingData
from .embedding import delay_vectors

_BLOCKS, _SHUFFLES, _STATES = 40, 400, 6000
#: A smaller excess is not worth telling, and a larger one than `_SEVERE` spoils an average.
_SLIGHT, _SEVERE = 0.06, 0.25


class Change(NamedTuple):
    """The rows `start` to `stop` differ from the rest, or the whole record drifts."""

    start: int
    stop: int
    drifts: bool
    excess: float

    @property
    def severe(self) -> bool:
        return self.excess > _SEVERE


def find_change(values: np.ndarray, scale: float) -> Change | None:
    """The clearest change in `values(sample, channel)`, whose `time_scale` is `scale`."""
    lag, rows = max(1, round(scale)), np.flatnonzero(np.isfinite(values).all(axis=1))
    # A block must hold a few oscillations, to be a sample of the motion.
    blocks = min(_BLOCKS, len(rows) // max(25, 12 * lag))
    if blocks < 12:
        return None
    states, at = _states(values, lag)
    if len(at) < 20 * blocks:
        return None
    block = np.arange(len(at)) * blocks // len(at)
    counts = _neighbour_counts(states, block, blocks)
    starts, stops = np.triu_indices(blocks + 1, 2)
    keep = (starts > 0) & (stops - starts <= blocks - 2)
    starts, stops, index = starts[keep], stops[keep], np.arange(blocks)
    sides = np.where((index >= starts[:, None]) & (index < stops[:, None]), 1.0, -1.0)

    expected = _expected(counts)
    residual, rng = counts - expected, np.random.default_rng(0)
    orders = [index, *(rng.permutation(blocks) for _ in range(_SHUFFLES))]
    # Short intervals have few pairs across their ends, so each is scaled by its own scatter.
    scatter = np.sqrt((stops - starts) * (blocks - stops + starts))
    scans = np.array([((sides[:, o] @ residual) * sides[:, o]).sum(axis=1) for o in orders])
    peaks, best = (scans / scatter).max(axis=1), int((scans[0] / scatter).argmax())
    side = sides[best]
    excess = scans[0, best] / (counts.sum() - side @ expected @ side)
    if peaks[0] < max(peaks[1:].max(), peaks[1:].mean() + 6 * peaks[1:].std()) or excess < _SLIGHT:
        return None

    def explained(pattern: np.ndarray) -> float:
        return float(np.corrcoef(pattern[expected > 0], residual[expected > 0])[0, 1])

    apart = np.abs(index - index[:, None])
    gradual = max(explained(np.exp(-apart / reach)) for reach in (blocks / 8, blocks / 3, blocks))
    edges = np.append(at[np.searchsorted(block, index)], rows[-1])
    drifts = gradual > explained(np.outer(side, side))
    return Change(int(edges[starts[best]]), int(edges[stops[best]]), drifts, float(excess))


def describe(change: Change, record: TrainingData) -> str:
    """The change in words, with the times and the remedy."""
    breaks = np.isnan(record.time)
    rows = np.flatnonzero(record.usable)

    def time(row: int) -> str:
        # A clock that starts far from zero needs more digits to tell the blocks apart.
        span = len(rows) * record.dt
        return f"{record.time[row]:.{max(0, 2 - int(np.floor(np.log10(span))))}f}"

    def when(row: int) -> str:
        return f"t = {time(row)}" + f" of recording {breaks[:row].sum() + 1}" * bool(breaks.any())

    first, last, start, stop = rows[0], rows[-1], change.start, change.stop
    if change.drifts:
        what = f"The record drifts between {when(first)} and {when(last)}"
        part = first, rows[len(rows) // 3]
    elif stop == last:
        what = f"The record changes near {when(start)}"
        part = (first, start) if start - first > last - start else (start, last)
    else:
        what = f"The record changes near {when(start)} and changes back near {when(stop)}"
        part = max((first, start), (start, stop), (stop, last), key=lambda p: p[1] - p[0])
    effect = "no one exponent describes it" if change.severe else "its exponents are averages"
    if breaks.any():
        return f"{what}, so {effect}. Analyse the recordings one at a time."
    low, high = map(time, part)
    return (
        f"{what}, so {effect}. Analyse one part at a time, as with --from {low} --to {high}, or "
        f"data.sel(time=slice({low}, {high}))."
    )


def _states(values: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Delay vectors from all over the record, in standard deviations, and their rows."""
    values = values[:, :: 1 + values.shape[1] // 12]
    states, at = delay_vectors(
        values / np.nanstd(values, axis=0), max(2, 5 // values.shape[1]), lag
    )
    kept = np.linspace(0, len(at) - 1, min(len(at), _STATES)).astype(int)
    return states[kept], at[kept]


def _neighbour_counts(states: np.ndarray, block: np.ndarray, blocks: int) -> np.ndarray:
    """N, made symmetric. Pairs of adjacent blocks are left out: they share a stretch of orbit."""
    from scipy.spatial import KDTree

    # Noise breaks the ties of a coarsely rounded or exactly periodic record, which go by time.
    states = states + 0.02 * np.random.default_rng(0).standard_normal(states.shape)
    near = KDTree(states).query(states, max(8, len(states) // 200))[1]
    pairs = np.bincount((block[:, None] * blocks + block[near]).ravel(), minlength=blocks**2)
    counts = pairs.reshape(blocks, blocks).astype(float)
    return np.triu(counts + counts.T, 2) + np.tril(counts + counts.T, -2)


def _expected(counts: np.ndarray) -> np.ndarray:
    """E[i, j] = a[i] a[j] on the pairs that are counted, with the same totals as `counts`."""
    index, totals = np.arange(len(counts)), counts.sum(axis=1) + 1e-9
    counted, a = np.abs(index - index[:, None]) > 1, np.sqrt(totals / len(counts))
    for _ in range(30):
        a = np.sqrt(a * totals / (counted @ a))
    return counted * np.outer(a, a)
