"""Whether the equations need a correction, and which: held-out data decides.

A correction can redefine a hidden variable, with no loss to any forecast. So the rows of the
measured variables are tried first, and the hidden ones' rows are corrected only for a large gain.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from ..._precision import precision
from ..model import StateSpace
from ..orbit import Orbit, jumps, orbits, readings
from ..tuning import COLOURED, LEADS, forecast_errors
from .correction import Correction, blank_correction
from .likelihood import HELD, block_numbers
from .search import DROPPED, Point, Search
from .sensitivity import MOST_TERMS

#: A gain counts if it is this many of its own standard errors.
_SURE = 3.0
#: Six standard deviations of what chance gives, in medians.
_STANDS_OUT = 9.0


class Gain(NamedTuple):
    """How much better one point does than another, on held-out data."""

    #: The fall in the logarithm of the forecasts' RMS error, and the rise in log likelihood.
    forecasts: float
    nats: float
    certain: bool


class Choice(NamedTuple):
    """The best point without a correction, that to keep, and one with all the terms tried."""

    plain: Point
    kept: Point
    tried: Point
    #: The fall in the logarithm of the held-out forecasts' error.
    gain: float = 0.0


def corrected(search: Search, plain: Point, forced: bool, seed: int) -> Choice:
    space = plain.filter.space
    found = orbits(plain.filter, search.recordings, search.report)
    states = (
        np.concatenate([one.states[:-1] for one in found])[:, : space.size]
        * space.scale[: space.size]
    )
    sound = np.concatenate([one.sound[:-1] for one in found])
    span = 1 if plain.system.discrete else float(space.timescale * space.interval * space.clock)
    blank = blank_correction(states[sound if sound.sum() > 50 else slice(None)], span, seed)
    blocks = block_numbers(plain.filter, search.recordings)
    # The held-out blocks have no say in which terms are tried.
    pushes = [
        jumps(space, one) * ~HELD[block[:-1], None]
        for one, block in zip(found, blocks, strict=True)
    ]
    match, power = _promise(blank, states, np.concatenate(pushes)[:, : space.size])
    # A large system has too many terms of single rows to weigh them all, or to find one by chance.
    alone = np.abs(match) / np.sqrt(power + 1e-300)
    most = int(min(MOST_TERMS, (alone > _STANDS_OUT * np.median(alone)).sum()))
    terms = blank.candidates(alone, most if space.large else alone.size)
    if not len(terms.column):
        return Choice(plain, plain, plain)
    match, power = ((table[:, terms.column] * terms.rows).sum(axis=0) for table in (match, power))
    score = np.abs(match) / np.sqrt(power + 1e-300)
    shared = terms.rows.sum(axis=0) > 1
    measured = np.isin(terms.rows.argmax(axis=0), _read(space, found[0])) & ~shared
    # One term for all sites is the simplest account of a lattice, so it is tried alone first.
    first = shared if blank.lattice else measured
    stages = (
        [first] if first.all() else [~first] if not first.any() else [first, np.ones_like(first)]
    )

    def live(point: Point) -> set[tuple[bytes, int]]:
        return set(point.terms.pick(point.alpha[search.named :] < DROPPED).labels())

    def widened(point: Point, allowed: np.ndarray) -> Point:
        kept = live(point)
        had = np.array([label in kept for label in terms.labels()])
        rank = np.where(allowed, score / (1 + score) + shared + blank.is_plain(terms), -1) + 4 * had
        picked = np.argsort(-rank, kind="stable")[: min(MOST_TERMS, int(allowed.sum()))]
        return search.widened(point, blank, terms.pick(np.sort(picked)))

    best, needed = plain, forced
    for allowed in stages:
        tried = widened(origin := best if blank.lattice else plain, allowed)
        coloured = tried.evidence.colour > COLOURED
        if forced or (coloured and allowed is first) or search.promises(tried):
            # Far from the fit, coloured innovations hide the worth of every term. So none is
            # dropped until the fit is near.
            point = search.descend(tried, 3) if coloured else tried
            point = search.descend(point, 3 if coloured else 6, sparse=True)
            gain = held_out_gain(search, plain, point)
            needed |= gain.certain
            alike = live(point) <= set(terms.pick(first).labels())
            if (forced or gain.forecasts > 0) and (
                best is plain or _replaces(search, point, best, blank.lattice, alike)
            ):
                best = tried = origin = point
    if (
        best is not plain
        and blank.is_plain(terms, 1).any()
        and not blank.lattice
        and size_of(search, best) > 1
    ):
        # A wrong or missing rate, in any equation, is a simpler account still.
        point = search.descend(widened(plain, blank.is_plain(terms, 1)), 6, sparse=True)
        gain = held_out_gain(search, best, point)
        if (
            size_of(search, point) < size_of(search, best)
            and gain.forecasts > -0.02
            and gain.nats > -_SURE
        ):
            best = point
    if best is plain or not needed:
        return Choice(plain, plain, tried)
    tried = tried if origin is best else widened(best, stages[-1])
    return Choice(plain, best, tried, held_out_gain(search, plain, best).forecasts)


def _replaces(search: Search, wide: Point, narrow: Point, lattice: bool, alike: bool) -> bool:
    """Whether a correction of any equation is worth more than one of the first kind.

    They are `alike` if it has come out as one of the first kind too.
    """
    gain = held_out_gain(search, narrow, wide)
    if alike and gain.nats > _SURE and wide.evidence.colour < COLOURED:
        return True
    if not lattice and 2 * size_of(search, wide) <= size_of(search, narrow):
        return gain.forecasts > -0.02
    # Hidden variables are easily bent to follow a real sensor's quirks.
    least = 0.05 if lattice else 0.6 if wide.evidence.colour > COLOURED else 0.3
    return gain.certain and gain.forecasts > least


def size_of(search: Search, point: Point) -> int:
    return int((point.alpha[search.named :] < DROPPED).sum())


def held_out_gain(search: Search, old: Point, new: Point) -> Gain:
    errors = [_held_out_errors(search, point) for point in (old, new)]
    fall = np.array([part.mean() / 2 for part in np.array_split(errors[0] - errors[1], 8)])
    rise = (old.evidence.loss - new.evidence.loss)[HELD]

    def sure(gains: np.ndarray) -> bool:
        return bool(gains.mean() > _SURE * gains.std(ddof=1) / np.sqrt(len(gains)))

    # The likelihood is the keener test, but it holds for white noise only.
    white = new.evidence.colour < COLOURED and rise.sum() > 10 and fall.mean() > 0
    certain = (sure(fall) and fall.mean() > 0.05) or (white and sure(rise))
    return Gain(float(fall.mean()), float(rise.sum()), certain)


def _held_out_errors(search: Search, point: Point) -> np.ndarray:
    recordings, space = search.recordings, point.filter.space
    states = np.split(point.evidence.states, np.cumsum([len(one.y) for one in recordings])[:-1])
    errors = []
    for recording, own, block in zip(
        recordings, states, block_numbers(point.filter, recordings), strict=True
    ):
        # A forecast starts and ends within one block that is held out.
        rows = np.flatnonzero((block >= 0) & HELD[block])
        length = np.bincount(block[rows]).max(initial=0)
        stride = int(np.clip(length // (2 * LEADS), 1, max(1, round(float(space.timescale)))))
        rows = rows[rows + LEADS * stride < len(block)]
        rows = rows[block[rows + LEADS * stride] == block[rows]]
        errors.append(forecast_errors(space, recording, own, rows, stride))
    return np.concatenate([*errors, np.zeros(0 if sum(map(len, errors)) >= 8 else 8)])


def _read(space: StateSpace, found: Orbit) -> np.ndarray:
    """The entries that some sensor's reading depends on."""
    if not space.indirect:
        return space.slots
    part, prompt = (
        found.part(0, 40),
        space.but(slow=(), scale=space.scale[: space.size], turn=space.turn[: space.size]),
    )
    x = part.states[:, : space.size]
    base = readings(prompt, x, part.recording)
    return np.flatnonzero(
        [
            (readings(prompt, x + nudge, part.recording) != base).any()
            for nudge in np.eye(space.size)
        ]
    )


def _promise(correction: Correction, states: np.ndarray, pushes: np.ndarray) -> tuple[Any, Any]:
    """Each feature's product with the `pushes` that keep an orbit on the data, and its square."""
    match, power = np.zeros((2, *correction.weights.shape))
    pushes = pushes / (pushes.std(axis=0) + 1e-300)
    room = max(1, min(1024, 2**22 // match.size))
    for start in range(0, len(states) - room + 1 if len(states) > room else 1, room):
        with precision(64):
            features = np.nan_to_num(_features(correction, states[start : start + room]))
        match += np.einsum("tij,ti->ij", features, pushes[start : start + room])
        power += np.einsum("tij,tij->ij", features, features)
    return match, power


@eqx.filter_jit
def _features(correction: Correction, states: Any) -> jax.Array:
    return jax.vmap(correction.features)(states)
