"""What the unknowns' errors come to in the states and exponents, and what is left open."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from ...systems.kinds.delay import DelayFlow, Elastic
from ...systems.remaking import replaced
from ..inference.fitting import Explained
from ..inference.hypotheses import CORRECTION, may_stand_in
from ..inference.model import Model
from ..inference.optimiser import Peak, heights
from ..inference.posterior import Posterior, error_root
from ..inference.tracked import Tracked
from ..inference.valleys import STRAIGHT, within_valley
from ..model import StateSpace
from ..orbit import Orbit, exponents_along
from ..record import rows_in

#: The draws of a short record that are followed along the data, and the other calibrations that a
#: long one keeps for free runs.
_FOLLOWED, _REPLICAS = 15, 5
#: Nominal seconds for the passes along the axes of the errors.
_AXES = 0.5
#: An unknown is loose if it keeps this share of its prior's width, and tied at this correlation.
_LOOSE, _TIED = 0.4, 0.7
#: The errors span the rivals that lie within this much of the probability.
_CREDIBLE = 0.9545


def correlation(draws: np.ndarray) -> np.ndarray:
    """The correlations of the columns. A few wild draws, as of an unlikely rival, are left out."""
    middle = np.median(draws, axis=0)
    usual = np.quantile(np.abs(draws - middle), 0.68, axis=0)
    moves = (draws - middle)[(np.abs(draws - middle) <= 5 * usual).all(axis=1)] / (usual + 1e-300)
    moves = moves - moves.mean(axis=0)
    products = moves.T @ moves + 1e-12 * np.eye(draws.shape[1])
    return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))


def indistinguishable(model: Model, peak: Peak, z: np.ndarray) -> tuple[tuple[str, ...], ...]:
    """Groups of unknowns of which the data fixes only a combination, or nothing."""
    places = np.array(peak.candidate.places, int)
    named = np.array(
        [bool(model.labels[at]) and at not in model.places.noises for at in places], bool
    )
    named &= ~np.isin(places, model.places.saturation)
    z, places = z[:, named], places[named]
    ranks = ndtri((z.argsort(axis=0).argsort(axis=0) + 0.5) / len(z))
    width, tied = z.std(axis=0), np.abs(correlation(ranks)) > _TIED
    loose = width > _LOOSE
    group = connected_components(tied & np.outer(loose, width > _LOOSE / 2), directed=False)[1]
    groups = [places[group == g] for g in np.unique(group[loose])]
    # An undetermined first state shows in the errors of the states, and needs no warning here.
    wanted = [some for some in groups if not np.isin(some, model.places.start).all()]
    return tuple(tuple(model.labels[at] for at in some) for some in wanted)


def with_fixed_delays(
    space: StateSpace, paths: list[Orbit], like: Any = None
) -> tuple[StateSpace, list[Orbit]]:
    """The space and orbits with `like`'s delays, less the spare history that learning them took."""
    system: Any = space.system
    if not isinstance(elastic := system.equations, Elastic):
        return space, paths
    plain = object.__new__(DelayFlow)
    vars(plain).update(vars(elastic))
    delays = {
        name: (like or system).params[name] for name in elastic.given if isinstance(name, str)
    }
    plain = plain.remade(None, {name: np.maximum(x, plain.dt) for name, x in delays.items()}, {})
    kept = np.r_[: plain.u0.size, space.size : len(space.scale)]
    system = replaced(system, equations=plain, u0=plain.u0)
    space = space.but(system=system, scale=space.scale[kept], turn=space.turn[kept])
    return space, [one._replace(states=one.states[:, kept]) for one in paths]


class Spreads(NamedTuple):
    """How much calibrations that fit as well differ among themselves."""

    #: In the exponents: by the errors of the unknowns, which free runs of the draws show too; and
    #: by what may be wrong with the model itself.
    statistical: np.ndarray
    systematic: np.ndarray
    #: In each entry of the state, in standard deviations.
    states: np.ndarray


def spreads_of(found: Explained, posterior: Posterior, modes: int, strays: bool) -> Spreads:
    model, best = found.model, posterior.estimate
    if isinstance(model, Tracked):
        opening = model.problem.record.opening[:8]
        model = model.but(recordings=model.recordings[:8] if model.recordings[0].first else opening)
        others, weights, rivals = _neighbours(model, posterior)
    else:
        others = posterior.vectors(_FOLLOWED)[1:]
        weights, rivals = np.full(len(others), len(others) ** -0.5), 0
    (centre, *paths), space = model.orbits(np.vstack([best, others])), model.placed(best)
    shifts, own = np.zeros((len(others), modes + space.size)), {}

    def exponents(vector: np.ndarray, orbits: list[Orbit], sound: list[np.ndarray]) -> np.ndarray:
        placed = model.placed(vector)
        shared = [
            one._replace(states=placed.widened(one.states), sound=both)
            for one, both in zip(orbits, sound, strict=True)
        ]
        along = exponents_along(
            *with_fixed_delays(placed, shared, space.system), modes, model.report
        )
        # They are measured on the record's clock, which the fitted interval converts.
        return np.array(along.exponent) * placed.clock / space.clock

    for i, (vector, other) in enumerate(zip(others, paths, strict=True)):
        sound = [a.sound & b.sound for a, b in zip(centre, other, strict=True)]
        if (key := np.concatenate(sound).tobytes()) not in own:
            own[key] = exponents(best, centre, sound)
        shift = np.nan_to_num(exponents(vector, other, sound) - own[key])
        shifts[i] = weights[i] * np.append(shift, _apart(space, centre, other))
    statistical, systematic = (
        np.linalg.norm(part, axis=0) for part in np.split(shifts[:, :modes], [len(others) - rivals])
    )
    states = np.linalg.norm(shifts[:, modes:], axis=0)
    if may_stand_in(found.rivals[0].peak.candidate, strays):
        # Whatever such terms have changed counts as an error.
        plain = model.orbits(found.first.vector[None])[0]
        sound = [a.sound & b.sound for a, b in zip(centre, plain, strict=True)]
        shift = (
            exponents(found.first.vector, plain, sound) - exponents(best, centre, sound)
            if strays
            else 0
        )
        hidden = ~np.isin(np.arange(space.size), space.slots[space.direct])
        systematic = np.hypot(systematic, np.nan_to_num(shift) / 2)
        states = np.hypot(states, hidden * _apart(space, centre, plain))
    if found.mirror is not None:
        fresh = model.but(recordings=[one._replace(first=None) for one in model.recordings])
        states = np.maximum(states, _apart(space, centre, fresh.orbits(found.mirror[None])[0]))
    return Spreads(statistical, systematic, states)


def _neighbours(model: Tracked, posterior: Posterior) -> tuple[np.ndarray, np.ndarray, int]:
    """Vectors along each axis of the errors and then rivals, their weights, and how many rivals."""
    peak, best = posterior.rivals[0].peak, posterior.estimate
    means = ~np.isin(peak.candidate.places, list(model.places.noises))
    axes, widths, _ = np.linalg.svd(error_root(model, peak) * means[:, None])
    axes = (axes * widths).T[: means.sum()]
    most = int(np.clip(_AXES / (model.filter(best).cost * rows_in(model.recordings)), 3, 12))
    if len(axes) > most:  # Random mixtures stand in for the axes that cannot be afforded.
        mixtures = np.random.default_rng([model.problem.seed, 2]).choice(
            [-1, 1], (3, len(axes) - most + 3)
        )
        axes = np.vstack([axes[: most - 3], mixtures @ axes[most - 3 :] / 3**0.5])
    short = np.minimum(1, STRAIGHT / np.abs(axes).max(axis=1, initial=1e-300))
    vectors = peak.candidate.vectors(peak.candidate.z(best) + short[:, None] * axes)
    before = np.cumsum([one.probability for one in posterior.rivals])
    rivals = [
        one for one, total in zip(posterior.rivals[1:], before, strict=False) if total < _CREDIBLE
    ]
    weights = [min(1, 2.5 * one.probability**0.5) for one in rivals]
    vectors = np.vstack([vectors, *(one.peak.vector for one in rivals)])
    return vectors, np.r_[1 / short, weights], len(rivals)


def _apart(space: StateSpace, ours: list[Orbit], theirs: list[Orbit]) -> np.ndarray:
    """The RMS distance of two orbits, in each of the system's entries."""
    gaps = np.concatenate([
        space.difference(*(space.widened(one.states) for one in (a, b)))[a.sound & b.sound]
        for a, b in zip(ours, theirs, strict=True)
    ])  # fmt: skip
    return np.sqrt(np.mean(gaps**2, axis=0))[: space.size] if len(gaps) else np.ones(space.size)


def replicas(
    model: Model,
    posterior: Posterior,
    estimates: dict[str, np.ndarray],
    varying: dict[str, np.ndarray],
    terms: np.ndarray,
) -> tuple[tuple[dict[str, np.ndarray], np.ndarray], ...]:
    """Other parameters, terms and weights that fit as well. `varying` has spreads, by name."""
    peak, places, found = posterior.rivals[0].peak, model.places, []
    vectors = posterior.vectors(_FOLLOWED)[1:]
    if isinstance(model, Tracked):
        # Free runs need neither the noises nor a sensor's limits, so those stay at the peak.
        means = ~np.isin(peak.candidate.places, [*places.noises, *places.saturation.ravel()])
        steps = (posterior.z[:_REPLICAS] - peak.z) * means
        if np.abs(steps).max(initial=0) > 0.1 and not model.ensemble:
            steps = within_valley(
                steps,
                peak.information,
                lambda tried: peak.height - heights(model, peak.candidate, peak.z + tried),
            )
        vectors = peak.candidate.vectors(peak.candidate.z(posterior.estimate) + steps)
    for vector, shift in zip(
        vectors, ndtri((np.arange(len(vectors)) + 0.5) / len(vectors)), strict=True
    ):
        params = {name: np.asarray(vector[places.params[name]]) for name in estimates}
        params |= {
            name: np.asarray(estimates[name] + shift * error) for name, error in varying.items()
        }
        params |= {model.labels[at]: np.asarray(vector[at]) for at in terms}
        correction = peak.candidate.has(CORRECTION) and model.placed(vector).system.correction  # type: ignore[attr-defined]
        found.append((params, correction.weights if correction else np.zeros((0, 0))))
    return tuple(found)
