"""Noise that drives the system itself: whether there is any, and how strong it is.

Wrong equations and noise both make a filter stray. But what equations lack either depends on the
state, or lasts from one sample to the next, and so can be foretold. White noise cannot be. With the
right strength of it, an innovation is correlated neither with those before it, nor with that of
the most similar state in the record. Each such correlation of n innovations is within 1/√n of zero.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree
from scipy.stats import chi2

from ..._checks import listing
from ..._precision import precision
from ...systems.events import at_events
from ...systems.flow import Flow
from ...systems.programs import influence
from ..filters.passes import Filter
from ..model import StateSpace
from ..orbit import orbits
from ..screening import NOISE, Finding
from ..tuning import LEAST_ERROR
from ..twins import Fitness, fitness
from ..unknowns import DIFFUSION, PARAMETER, VAGUE, Range, Unknown, Unknowns, placed, ranged
from .likelihood import Innovations, Maximum, innovations, maximise
from .result import with_error
from .search import Point, Search
from .starts import SURE

#: The chance with which true noise fails a test, and the most entries with a strength of their own.
_CHANCE, _FEW = 1e-3, 8


class Forcing(NamedTuple):
    """The numbers that set the noise's strength, and their covariance in θ."""

    unknowns: Unknowns
    theta: np.ndarray
    covariance: np.ndarray
    #: Whether the noise explains all that the equations miss.
    white: bool = False

    @property
    def values(self) -> list[np.ndarray]:
        return self.unknowns.values(self.theta)

    @property
    def errors(self) -> list[np.ndarray]:
        slopes = self.unknowns.joined(self.unknowns.slopes(self.theta))
        return self.unknowns.split(np.sqrt(np.diag(self.covariance)) * np.abs(slopes))

    def findings(self, components: tuple[str, ...]) -> list[Finding]:
        if self.unknowns.paths != ((DIFFUSION, None),):
            return []
        each = list(map(with_error, np.ravel(self.values), np.ravel(self.errors)))
        sizes = f"{each[0]} in each equation"
        if len(each) > 1:
            sizes = listing(
                [f"{a} in {name}" for a, name in zip(each, components, strict=True)], _FEW
            )
        words = (
            "The system is driven by noise: what the equations miss is random from one sample to "
            f"the next, whatever the state. Its strength is {sizes}. Runs now include it."
        )
        return [Finding(NOISE, "", words)]


NONE = Forcing(Unknowns(()), np.zeros(0), np.zeros((0, 0)))


def strengths(space: StateSpace, ranges: dict[str, Range | None]) -> tuple[Unknown, ...]:
    """The parameters that act on the noise alone. No forecast depends on them, only its error."""
    if not space.system._stochastic:
        return ()
    params: Any = space.system.params  # type: ignore[attr-defined]

    def steers(name: str) -> bool:
        def all_else(value: Any) -> Any:
            other = placed(space, ((PARAMETER, name),), [value])
            system, u, t = other.timed, jnp.asarray(space.system.u0), jnp.zeros(())
            return system.velocity(u, t), at_events(system._surfaces, u, t), other.sensed(u, t)

        with precision(64):
            return influence(all_else, params[name])[0]

    return tuple(
        ranged(PARAMETER, name, params[name], bounds)
        if bounds
        else _positive(PARAMETER, name, np.where(params[name] == 0, 0.1, params[name]))
        for name, bounds in ranges.items()
        if not steers(name)
    )


def with_forcing(
    search: Search, point: Point, stated: tuple[Unknown, ...], seed: int
) -> tuple[Point, Forcing]:
    """`point` with noise in place of its model error, if noise is `stated` or the data shows it."""
    space = point.filter.space
    if not (space.system._stochastic or _may_be_noise(search, point, seed)):
        return point, NONE
    filter, unknowns = point.filter, Unknowns(stated)
    if stated:
        filter = _likeliest(search, _started(filter, unknowns), unknowns).filter
    elif not space.system._stochastic:
        filter, unknowns = _additive(search, filter)
    shaken = search.descend(search.at(filter, point.theta, point.alpha, point.terms), 4)
    found = maximise(shaken.filter, search.recordings, unknowns, search.given, search.report)
    white = _is_white(found.found, space) and not _needs_model_error(search, found.filter)
    # Enough noise whitens anything, even a record that no filter can follow.
    if not (
        space.system._stochastic or (white and not _fitness(search, found.filter, seed).objection)
    ):
        return point, NONE
    forcing = Forcing(unknowns, unknowns.theta(found.filter.space), found.covariance, white)
    return search.at(found.filter, shaken.theta, shaken.alpha, shaken.terms), forcing


def _positive(kind: str, name: Any, guess: np.ndarray) -> Unknown:
    return Unknown(kind, name, guess, 1e-9 * float(np.abs(guess).max()), 2 * VAGUE)


def _started(filter: Filter, unknowns: Unknowns) -> Filter:
    """At the guess. The sensors' noise is raised, since a model error may have stood in for it."""
    noise = filter.noise._replace(r=np.hypot(filter.noise.r, filter.noise.q / 3))
    return Filter(filter.method, unknowns.placed(filter.space, np.zeros(unknowns.size)), noise)


def _likeliest(search: Search, filter: Filter, unknowns: Unknowns) -> Maximum:
    """The model error gives way in two steps, so that the filter keeps the track meanwhile."""
    for q in (filter.noise.q / 3, LEAST_ERROR):
        filter = filter._replace(noise=filter.noise._replace(q=np.asarray(q)))
        found = maximise(filter, search.opening, unknowns, search.given, search.report)
        filter = found.filter
    return found


def _needs_model_error(search: Search, filter: Filter) -> bool:
    strict = filter.noise._replace(q=np.maximum(filter.noise.q / 5, LEAST_ERROR))
    own, without = (
        innovations(filter._replace(noise=noise), search.opening, search.report).loss.sum()
        for noise in (filter.noise, strict)
    )
    return bool(without - own > SURE)


def _may_be_noise(search: Search, point: Point, seed: int) -> bool:
    """Whether a small flow is left with a misfit that neither a correction nor twins explain."""
    filter, flow = point.filter, point.system.equations
    plain = isinstance(flow, Flow) and getattr(flow.solver, "calls_rule", True)
    if not plain or point.system.correction is not None or filter.space.large:
        return False
    return _needs_model_error(search, filter) and _fitness(search, filter, seed).excess > 0


def _fitness(search: Search, filter: Filter, seed: int) -> Fitness:
    return fitness(filter, orbits(filter, search.opening, search.report), seed, search.report)


def _additive(search: Search, filter: Filter) -> tuple[Filter, Unknowns]:
    """One strength for all equations, unless one for each is clearly the likelier."""
    space, fits = filter.space, []
    each = filter.noise.q * space.scale[: space.size] / np.sqrt(space.interval * space.clock)
    for guess in [np.asarray(np.median(each)), *[each] * (1 < space.size <= _FEW)]:
        unknowns = Unknowns((_positive(DIFFUSION, None, guess),))
        fits.append((_likeliest(search, _started(filter, unknowns), unknowns), unknowns))
    gain = fits[0][0].found.loss.sum() - fits[-1][0].found.loss.sum()
    found, unknowns = fits[-1 if 2 * gain > chi2.isf(0.01, max(1, space.size - 1)) else 0]
    return found.filter, unknowns


def _scored(found: Innovations) -> np.ndarray:
    """The innovations of unit variance, and zero where they do not count."""
    counts = found.known & ((found.block >= 0) & found.calm)[:, None]
    white = np.clip(found.white, -4, 4) * counts
    return white / (np.sqrt((white**2).sum(axis=0) / counts.sum(axis=0).clip(1)) + 1e-300)


def _is_stateless(found: Innovations, space: StateSpace) -> bool:
    """Whether like states, long apart in time, are followed by unrelated innovations."""
    white, states = (
        _scored(found)[1:],
        np.nan_to_num(space.difference(found.states, 0 * found.states))[:-1],
    )
    half = len(white) // 2
    near = KDTree(states[:half]).query(states[half:], min(16, half))[1]
    products = (white[half:] * white[near].mean(axis=1)).sum(axis=1)
    # Given the first half, the second's innovations are independent, and so are these products.
    return bool(products.sum() < np.sqrt(chi2.isf(2 * _CHANCE, 1) * (products**2).sum()))


def _is_white(found: Innovations, space: StateSpace) -> bool:
    """Box and Pierce's (1970) test over two time scales, and of the sum of those correlations."""
    white, lags = _scored(found), range(1, int(np.clip(2 * space.timescale, 4, 40)) + 1)
    products = [white[lag:] * white[:-lag] for lag in lags]
    z = np.array([one.sum() / np.sqrt((one**2).sum() + 1e-300) for one in products])
    singly, together = chi2.sf((z**2).sum(), len(z)), chi2.sf(z.sum() ** 2 / len(z), 1)
    return bool(min(singly, together) > _CHANCE) and _is_stateless(found, space)
