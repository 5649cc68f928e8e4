"""The likelihood of a filter's innovations, and its maximum.

With e an innovation, s its variance and w = e / √s, the loss is −log p = Σ (w² + log s) / 2. Its
gradient and its expected curvature need only first derivatives, here marked by ∂:

    g = Σ w a + (1 − w²) b / 2,      H = Σ aᵀa + bᵀb / 2,      a = ∂e / √s,   b = ∂ log s

Steps of −H⁻¹g are Fisher's scoring (Gupta and Mehra 1974). The derivatives are differences between
passes of the filter, so they cost no compilation, and any filter serves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data.timescales import lag_correlation
from ..filters.monitor import Row
from ..filters.passes import Filter, Report, filtered
from ..record import Recording
from ..tuning import LEAST_ERROR, LEAST_NOISE
from ..unknowns import Unknowns

#: The samples are summed in this many blocks, of which every fifth is held out.
BLOCKS = 40
HELD = np.arange(BLOCKS) % 5 == 4
#: The degrees of freedom of Student's t, which stands in for the Gaussian so that what is far off
#: counts for less.
_FREEDOM = 25
#: The most sensors whose noises are searched for one by one. More keep their proportions.
_FEW = 4


class Innovations(NamedTuple):
    """Tables (sample, sensor) over all the recordings: w, log s, and where there was a reading."""

    white: np.ndarray
    logs: np.ndarray
    known: np.ndarray
    #: For each sample: its block, or −1 while the state is being found; whether the filter was
    #: sure of its track; and its state.
    block: np.ndarray
    calm: np.ndarray
    states: np.ndarray

    @classmethod
    def of(cls, passes: list[Row], known: np.ndarray, block: np.ndarray) -> "Innovations":
        white, logs, additive, states = (
            np.concatenate([getattr(rows, name) for rows in passes])
            for name in ("white", "logs", "additive", "mean")
        )
        failed = ~np.isfinite(white + logs)
        white, logs = np.where(failed, 5, white), np.where(failed, 10, logs)
        return cls(white, logs, known, block, additive < 0.1, states)

    @property
    def loss(self) -> np.ndarray:
        """−log p of each block."""
        each = (_FREEDOM + 1) / 2 * np.log1p(self.white**2 / _FREEDOM) + self.logs / 2
        return self.by_block(each.sum(axis=1))

    @property
    def weight(self) -> np.ndarray:
        """How much each innovation counts, beside a Gaussian one."""
        return self.known * (_FREEDOM + 1) / (_FREEDOM + self.white**2)

    @property
    def colour(self) -> float:
        """The correlation of each innovation with the one before."""
        scored = self.known & (self.block >= 0)[:, None]
        return lag_correlation(np.where(scored, self.white, np.nan))

    def by_block(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.block + 1, values, BLOCKS + 1)[1:]


def innovations(filter: Filter, recordings: list[Recording], report: Report) -> Innovations:
    passes = [filtered(filter, one, report) for one in recordings]
    known = np.concatenate([~np.isnan(one.y) for one in recordings])
    return Innovations.of(passes, known, np.concatenate(block_numbers(filter, recordings)))


def block_numbers(filter: Filter, recordings: list[Recording]) -> list[np.ndarray]:
    """Each sample's block, or −1 while the filter is finding the state."""
    timescale, lengths = filter.space.timescale, [len(one.y) for one in recordings]
    scored = np.concatenate(
        [np.arange(len(one.y)) >= one.burn_in(timescale, 0.25) for one in recordings]
    )
    blocks = np.where(scored, (np.cumsum(scored) - 1) * BLOCKS // scored.sum(), -1)
    return np.split(blocks, np.cumsum(lengths)[:-1])


def differences(
    run: Callable[[np.ndarray], Innovations], z: np.ndarray, here: Innovations, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """a and b, (sample, sensor, unknown), where `run(z)` gave `here`."""
    a, b = np.zeros((2, *here.white.shape, len(z)))
    for i, step in enumerate(steps):
        there = run(z + step * (np.arange(len(z)) == i))
        white, logs = there.white - here.white, there.logs - here.logs
        # A filter that has lost the track magnifies any change, and one that restarts jumps.
        smooth = np.abs(white) + np.abs(logs) < 0.05
        a[..., i], b[..., i] = smooth * (white + here.white * logs / 2) / step, smooth * logs / step
    return a, b


def difference_step(filter: Filter) -> float:
    """A change of θ that moves the innovations by far less than their spread."""
    return 1e-4 * float(np.hypot(filter.noise.r.min(), filter.noise.q))


class Maximum(NamedTuple):
    filter: Filter
    found: Innovations
    #: θ's covariance.
    covariance: np.ndarray


def maximise(
    filter: Filter,
    recordings: list[Recording],
    unknowns: Unknowns,
    given: np.ndarray,
    report: Report,
    tied: bool = False,
    rounds: int = 25,
) -> Maximum:
    """Of the unknowns and the noise together, on the blocks that are not held out.

    Sensors keep a noise that is `given`. If `tied`, q and every r keep their ratios.
    """
    size, m = unknowns.size, len(given)
    # Each row says which of r and q one more entry of z is the log of a factor on.
    free = np.isnan(given)
    groups = np.eye(m + 1)[np.append(free, True)]
    if tied or m > _FEW:
        groups = np.ones((1, m + 1)) if tied else np.array([np.append(free, 0), groups[-1]])
    levels = np.append(
        filter.noise.r if tied else np.where(free, filter.noise.r, given), filter.noise.q
    )
    least = np.append(np.full(m, LEAST_NOISE), LEAST_ERROR)

    def at(z: np.ndarray) -> Filter:
        both = np.clip(levels * np.exp(z[size:] @ groups), least, 1)
        noise = filter.noise._replace(r=both[:-1], q=np.asarray(both[-1]))
        return Filter(filter.method, unknowns.placed(filter.space, z), noise)

    def run(z: np.ndarray) -> Innovations:
        return innovations(at(z), recordings, report)

    def merit(z: np.ndarray, found: Innovations) -> float:
        return float(found.loss[~HELD].sum()) / alike + unknowns.penalty(z)

    z = np.append(unknowns.theta(filter.space), np.zeros(len(groups)))
    here, stalled = run(z), 0
    used = here.known & ((here.block >= 0) & ~HELD[here.block])[:, None]
    for _ in range(rounds):
        # While the equations are far off, the last few nats say nothing.
        enough = 0.5 + used.sum() * (0.002 if tied else 0.05 * at(z).noise.q)
        # Correlated innovations repeat each other, and so many of them count as one.
        colour = np.clip(here.colour, 0, 0.95)
        alike = (1 + colour) / (1 - colour)
        steps = np.where(np.arange(len(z)) < size, difference_step(at(z)), 1e-5)
        H, g = _scoring(here, used, *differences(run, z, here, steps))
        # A noise may fall for ever with no effect. The damping keeps such a step from the others.
        alpha = np.append(unknowns.precision(z), np.full(len(groups), 0.1))
        H, g = (
            H / alike + np.diag(alpha),
            g / alike + np.append((alpha * z)[:size], np.zeros(len(groups))),
        )
        if g @ (newton := _solve(H, g)) / 2 < enough / 2:
            break
        for damping, reach in ((0, 1), (0.003, 0.5), (0.1, 0.25), (3, 0.1)):
            step = -_solve(H + damping * np.diag(np.diag(H)), g) if damping else -newton
            step[:size] /= max(1, np.abs(step[:size]).max(initial=0) / reach)
            step[size:] = step[size:].clip(-2 * reach, 2 * reach)
            there = run(z + step)
            if (gain := merit(z, here) - merit(z + step, there)) > 0:
                z, here = z + step, there
                break
        stalled = stalled + 1 if gain < enough + 0.0005 * used.sum() * (stalled > 0) else 0
        if gain <= 0 or stalled == 2:
            break
    return Maximum(at(z), here, _solve(H, np.eye(len(H)))[:size, :size])


def _scoring(
    here: Innovations, used: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """H and g."""
    w, weight, a, b = here.white[used], here.weight[used], a[used], b[used]
    # The few samples at which the track is about to be lost must not set the step.
    size = np.sqrt(np.mean((a**2 + b**2) / (np.quantile(a**2 + b**2, 0.9, axis=0) + 1e-12), axis=1))
    tame = 1 / np.maximum(1, size / 30)[:, None]
    a, b = tame * a, tame * b
    g = (weight * w) @ a + (1 - weight * w**2) @ b / 2
    return (a.T * weight) @ a + b.T @ b / 2, g


def _solve(H: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Scaled to a unit diagonal first: the entries span many orders of magnitude."""
    size = np.sqrt(np.diag(H))
    inverse = np.linalg.inv(H / np.outer(size, size) + 1e-13 * np.eye(len(H)))
    return inverse / np.outer(size, size) @ right
