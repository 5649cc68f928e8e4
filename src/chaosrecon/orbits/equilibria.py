"""`fixedpoints`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import xlogy

from .._checks import count, listing, positions
from ..errors import InputError
from ..stability.field import traits
from ..systems.protocol import System
from .cycles import cycles_of
from .labelling import about_families, labelled
from .shooting import CLOSED, Orbits, errors_over, floquet, product, refined, shown_at
from .stretches import lanes_for
from .survey import Survey, surveyed

#: How far starts lie from the runs, and how far a point is nudged, in units of the scale.
_REACH, _NUDGE = 20.0, 0.02
#: The most rounds of starts. The search ends with the first that finds nothing new.
_ROUNDS = 16


def fixedpoints(
    system: System, box: object = None, *, period: float | None = None, seed: int = 0
) -> xr.Dataset:
    """The states that do not move, stable or not, with their eigenvalues.

    Newton's method starts from many states in and around the attractor, until it finds nothing
    new. Under a periodic forcing, these are the states at `t0` that come back after one period.

    Parameters
    ----------
    system : System
        Equations, a calibration or a model.
    box : dict or array_like, optional
        Where to look: a pair (low, high) for each component, or a dict of such pairs by name. By
        default it is everywhere for equations, and near the attractor for what was fitted to data.
    period : float, optional
        The period of the forcing, if that is not found by itself.
    seed : int
        Chooses the starts.

    Returns
    -------
    xarray.Dataset
        `state(point, component)`, `stable(point)` and the complex `eigenvalue(point, mode)`, the
        least stable first. For a flow, or a model of one, a small perturbation goes as
        exp(eigenvalue × t). For a map, each iteration multiplies it by the eigenvalue. A
        calibration also has `state_stderr` and `eigenvalue_stderr`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> points = cr.fixedpoints(cr.systems.lorenz63())
    >>> points.state.sel(component="z").values.round(6).tolist()
    [27.0, 0.0, 27.0]
    """
    rng = np.random.default_rng(count("seed", seed, least=0))
    survey = surveyed(system, period, rng)
    low, high = bounds = _bounds(system, survey, box)
    if survey.forcing:
        [points], warnings = cycles_of(survey, survey.forcing, rng, False)
    else:
        points, warnings = _at_rest(survey, bounds, rng)
    states = shown_at(survey, points, 1)[:, 0]
    order = np.lexsort(np.round(states / np.abs(states).max(initial=1e-300), 6).T[::-1])
    slack = 1e-9 * np.nan_to_num(high - low, posinf=0)
    points = points.only(order[((low - slack <= states) & (states <= high + slack)).all(1)[order]])
    found = _values(survey, points)
    errors = errors_over(system._evidence.draws, survey, points, not survey.forcing, _values)
    if errors and system._evidence.choice:
        chosen = _of_choice(system, found["eigenvalue"])
        errors["eigenvalue"] = np.hypot(errors["eigenvalue"], chosen)
    sizes = np.abs(found["eigenvalue"]) - 1 if system.discrete else found["eigenvalue"].real
    # Rounding must not decide whether a centre, which neither attracts nor repels, is stable.
    stable = sizes[:, 0] < -1e-12 / system.dt
    variables: Any = {
        "state": (("point", "component"), found["state"]),
        "eigenvalue": (("point", "mode"), found["eigenvalue"]),
        "stable": ("point", stable),
    }
    if not len(stable):
        warnings.append("No fixed point was found. If there should be one, say where with box.")
    return labelled(system, survey, variables, errors, warnings, seed=seed)


def _of_choice(system: System, eigenvalues: np.ndarray) -> np.ndarray:
    """What the choice among discovered equations adds to the errors of the eigenvalues.

    A record seldom comes near a fixed point. So each rate of growth or decay there is taken to be
    known no better, as a share, than the least known of the Lyapunov exponents.
    """
    evidence = system._evidence
    sizes = np.maximum(np.abs(evidence.along.exponent), abs(evidence.along.exponent[0]))
    share = min(1, np.max(evidence.choice / sizes))
    moduli = np.abs(eigenvalues)
    return share * np.abs(xlogy(moduli, moduli) if system.discrete else eigenvalues.real)


def _bounds(system: System, survey: Survey, box: object) -> np.ndarray:
    """The lowest and the highest value of each component."""
    names = system.components
    bounds = np.outer([-np.inf, np.inf], np.ones(len(names)))
    if box is None:
        return survey.vouched if system._origin.fitted else bounds
    columns = positions(list(box), names) if isinstance(box, Mapping) else list(range(len(names)))
    try:
        pairs = np.array(list(box.values()) if isinstance(box, Mapping) else box, float)
        bounds[:, columns] = np.broadcast_to(pairs, (len(columns), 2)).T
    except (TypeError, ValueError):
        bounds[:] = np.nan
    if not (bounds[0] < bounds[1]).all():
        raise InputError(
            f"box needs a pair (low, high) for each of {listing(names)}, or a dict of such pairs "
            f"by name; got {box!r}."
        )
    return bounds


def _at_rest(
    survey: Survey, bounds: np.ndarray, rng: np.random.Generator
) -> tuple[Orbits, list[str]]:
    size, number = len(survey.scale), min(128, max(32, lanes_for(survey.system)))
    boxed = np.flatnonzero(np.isfinite(bounds).all(axis=0) & (not survey.system._origin.learned))

    def solved(starts: np.ndarray) -> Orbits:
        return refined(
            survey, Orbits(starts[:, None], np.full(len(starts), survey.system.dt)), True
        )

    points, known = solved(np.zeros((0, size))), -1
    for _ in range(_ROUNDS):
        starts = survey.scattered(number, _REACH, rng)
        starts[1] = 0
        starts[::2, boxed] = rng.uniform(
            bounds[0, boxed], bounds[1, boxed], (number // 2, len(boxed))
        )
        points = Orbits(*map(np.concatenate, zip(points, solved(starts), strict=True)))
        points = points.only(np.argsort(points.error)[: int((points.error < CLOSED).sum())])
        gaps = np.abs(survey.apart(points.nodes, points.nodes[:, 0])).max(axis=2, initial=0)
        copies = np.tril(gaps < CLOSED + 10 * np.add.outer(points.error, points.error), -1)
        points = points.only(~copies.any(axis=1))
        family = _in_family(survey, points, solved, rng)
        ended, known = len(family) == known, len(family)
        if ended or family.any():
            break
    warnings = about_families("fixed points", int((~family).sum()), int(family.sum()))
    if not ended and not warnings:
        warnings = ["The search was still finding new fixed points. Narrow it with box."]
    return points.only(~family), warnings


def _in_family(survey: Survey, points: Orbits, solved: Any, rng: np.random.Generator) -> np.ndarray:
    """A regular Jacobian proves a point isolated. From any other, two nudges must come back."""
    slopes = np.abs(points.jacobians[:, 0] - np.eye(len(survey.scale))).max(axis=2)
    family = (points.weakest < 1e-2) | (slopes.min(axis=1) < CLOSED)
    doubted = points.only(np.repeat(np.flatnonzero(family), 2))
    starts = doubted.nodes[:, 0]
    again = solved(starts + _NUDGE * survey.scale * rng.uniform(-1, 1, starts.shape))
    gaps = np.abs(survey.apart(again.nodes, doubted.nodes)).max(axis=(1, 2))
    back = (again.error < CLOSED) & (gaps < CLOSED + 10 * (again.error + doubted.error))
    family[family] = ~back.reshape(-1, 2).all(axis=1)
    return family


@np.errstate(divide="ignore", invalid="ignore")
def _values(survey: Survey, points: Orbits) -> dict[str, np.ndarray]:
    system = survey.system
    values = np.linalg.eigvals(product(points.jacobians)).astype(complex)
    if system.discrete:
        order = np.abs(values)
    elif traits(system).differential and not (survey.forcing or system._past):
        order = (values := (values - 1) / system.dt).real
    else:
        order = (values := np.log(values) / points.period[:, None]).real
    values = np.take_along_axis(values, np.lexsort((-values.imag, -order)), axis=1)
    if survey.forcing and not system.discrete:
        values = floquet(points) + 1j * np.nan_to_num(values.imag)
    return {
        "state": shown_at(survey, points, 1)[:, 0] + 0.0,
        "eigenvalue": values[:, : system._origin.modes],
    }
