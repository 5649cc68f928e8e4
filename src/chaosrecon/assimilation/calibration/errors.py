"""How well the data pins the unknowns down: errors, what it cannot tell apart, and draws."""

import dataclasses

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import chi2

from ..filters.extended import Extended
from ..record import Recording
from ..unknowns import PRIOR
from .likelihood import Innovations, differences, innovations
from .search import DROPPED, Point, Search, covariance


def unpruned(search: Search, kept: Point, tried: Point, before: float) -> Point:
    """`tried`, with every term allowed to be as large as those that the data asked for.

    `before` is the misfit of the given equations.
    """
    (H, g, _), named, alpha = search.equations(tried), search.named, tried.alpha.copy()
    alpha[named:] = _weight_size(H, g, tried, kept, named, before) ** -2
    return tried._replace(alpha=alpha)


def parameter_covariance(search: Search, kept: Point, tried: Point) -> np.ndarray:
    """Of the unknowns' θ, at `kept`.

    A correction can stand in for a parameter. So every term that was `tried` counts, `unpruned`,
    and one that was too faint to keep adds the shift that it would have caused.
    """
    named = search.named
    H, g, _ = search.equations(tried)
    C = covariance(H, tried.alpha)
    shift = (C @ (H @ tried.theta + g) - np.r_[kept.theta[:named], tried.theta[named:]])[:named]
    # Blocks of the record are compared too, since real residuals are not white.
    *_, excess = search.equations(kept)
    gradients = kept.evidence.gradient - kept.evidence.gradient.mean(axis=0)
    moves = gradients / excess @ covariance(search.equations(kept)[0], kept.alpha)[:, :named]
    own = C[:named, :named]
    more = np.maximum((moves**2).sum(axis=0) - np.diag(own), 0)
    return own + np.diag(more) + np.outer(shift, shift)


def own_covariance(search: Search, point: Point) -> np.ndarray:
    """Of the unknowns' θ, if the equations have just the terms of `point`."""
    return covariance(search.equations(point)[0], point.alpha)[: search.named, : search.named]


def with_twins(
    C: np.ndarray, search: Search, point: Point, twins: list[list[Recording]]
) -> np.ndarray:
    """C, widened along any direction in which twins' estimates stray more than it allows.

    The filter takes the equations to be straight within its errors, which biases it a little.
    """
    named, shifts = search.named, []
    for twin in twins:
        other = dataclasses.replace(search, recordings=twin)
        H, g, _ = other.equations(other.at(point.filter, point.theta, point.alpha, point.terms))
        shifts.append((covariance(H, point.alpha) @ g)[:named])
    root = np.linalg.cholesky(C + 1e-14 * np.diag(np.diag(C)))
    white = np.linalg.solve(root, np.transpose(shifts))
    ratios, axes = np.linalg.eigh(white @ white.T / len(twins))
    # By chance alone the largest ratio is about this (Marchenko and Pastur 1967).
    ratios = np.where(ratios > (1 + np.sqrt(named / len(twins))) ** 2, ratios, 1)
    return root @ axes * ratios @ (root @ axes).T


def loosened(search: Search, point: Point, most: int) -> Point:
    """`point` with no more information along its loosest axes than whole passes of the filter show.

    The sensitivities hold the filter's gains fixed. Along a symmetry, such as a change of a hidden
    variable's scale, the gains should move too, and their not doing so passes for information.
    """
    axes, found = principal_axes(search, point, most), point.evidence
    H = found.information.sum(axis=0)
    # An axis that the prior alone holds has nothing to lose. The others get unit information.
    claimed, basis = np.linalg.eigh(axes @ H @ axes.T)
    axes = (basis[:, claimed > 0.1] * claimed[claimed > 0.1] ** -0.5).T @ axes
    if not len(axes) or not isinstance(point.filter.method, Extended):
        return point

    def run(z: np.ndarray) -> Innovations:
        filter = search.moved(point.filter, point.theta + z @ axes, point.terms)
        return innovations(filter, search.recordings, search.report)

    here = run(centre := np.zeros(len(axes)))
    a = differences(run, centre, here, centre + 1e-3)[0]
    a = a * ((here.calm & (here.block >= 0))[:, None] * np.sqrt(here.weight))[..., None]
    a = a.reshape(-1, len(axes))
    ratios, turns = np.linalg.eigh(a.T @ a)
    # Each axis is shrunk by √ratio, and what is conjugate to it is left alone.
    axes = turns[:, ratios < 0.5].T @ axes
    shrink = np.eye(len(H)) - axes.T * (1 - np.sqrt(ratios[ratios < 0.5].clip(0))) @ axes @ H
    found = found._replace(
        information=shrink.T @ found.information @ shrink, gradient=found.gradient @ shrink
    )
    return point._replace(evidence=found)


def _weight_size(
    H: np.ndarray, g: np.ndarray, point: Point, kept: Point, named: int, before: float
) -> float:
    """How large the equations' faults may be; if none was seen, the most that the data allows."""
    weights = kept.theta[named:][kept.alpha[named:] < DROPPED]
    if weights.any():
        # New parameters may have taken up most of a fault, so the misfit before them counts too.
        return max(float(np.sqrt(np.mean(weights**2))), min(before, 0.3))
    # The unknowns' prior is centred where they are: a poor guess is no sign of a missing term.
    right = g + H[:, named:] @ point.theta[named:]
    sizes, evidence = np.logspace(-7, -0.5, 27), []
    for size in sizes:
        alpha = np.r_[point.alpha[:named], np.full(len(H) - named, size**-2)]
        C = covariance(H, alpha)
        evidence.append((right @ C @ right + np.linalg.slogdet(C * alpha)[1]) / 2)
    return float(sizes[np.flatnonzero(np.array(evidence) >= max(evidence) - 2)[-1]])


def has_moved(change: np.ndarray, C: np.ndarray, size: np.ndarray) -> bool:
    """Whether parameters of that `size` have changed by more than their covariance C allows."""
    # A change of a part in a thousand may be certain, and still not worth a word.
    distance = change @ np.linalg.solve(C + np.diag((3e-4 * size) ** 2 + 1e-300), change)
    return bool(len(change) and distance > chi2.isf(1e-3, len(change)))


def indistinguishable(C: np.ndarray, prior: np.ndarray, labels: list[str]) -> list[list[str]]:
    """Groups of unknowns of which the data fixes only a combination, or nothing."""
    error = np.sqrt(np.diag(C))
    # Left to its prior, a parameter has an error of PRIOR; one of n that trade off has PRIOR / √n.
    loose = error > np.sqrt(PRIOR * prior) / 4
    linked = (np.abs(C) > 0.7 * np.outer(error, error)) & np.outer(loose, error > PRIOR / 6)
    group = connected_components(linked, directed=False)[1]
    groups = [np.flatnonzero(group == number) for number in np.unique(group[loose])]
    return [list(dict.fromkeys(labels[i] for i in members)) for members in groups]


def draws(search: Search, point: Point, number: int, rng: np.random.Generator) -> np.ndarray:
    """Other values of θ that fit the data about as well, a row each."""
    H, named, alpha = search.equations(point)[0], search.named, point.alpha.copy()
    if named:
        # A valley of the fit is curved, and a long straight step would leave it. The dynamics do
        # not change along it, so nothing is lost by keeping the steps short.
        finest = np.linalg.eigvalsh(H[:named, :named])[-1] + 1
        alpha[:named] = np.clip(1.5 * finest**-0.25, 0.005, PRIOR) ** -2
    C = covariance(H, alpha)
    size = np.sqrt(np.diag(C))
    values, vectors = np.linalg.eigh(C / np.outer(size, size))
    noise = rng.standard_normal((number, len(C))) * np.sqrt(values.clip(0))
    return point.theta + noise @ vectors.T * size


def principal_axes(search: Search, point: Point, most: int) -> np.ndarray:
    """Changes of θ by one standard error along each axis of the unknowns' errors, loosest first.

    The state can change along one although the fit does not, as when a gain trades against the
    scale of a hidden variable.
    """
    C, named = covariance(search.equations(point)[0], point.alpha), search.named
    values, vectors = np.linalg.eigh(C[:named, :named])
    loose = np.flatnonzero(values > 0)[::-1][:most]
    return (C[:, :named] @ vectors[:, loose] / np.sqrt(values[loose])).T
