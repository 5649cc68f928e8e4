"""Draws from the posterior of the rival explanations, each in proportion to its probability."""

from typing import NamedTuple

import numpy as np

from .anchored import Anchored
from .bias import bias_of, step_error
from .model import Model
from .optimiser import BLOCKS, Peak, first_held, root_of, solved
from .sampling import Sample, sample
from .selection import Rival
from .symptoms import excess

#: Nominal seconds for one pass of all the draws of a short record; the fewest and the most draws.
_SWEEP, _FEWEST, _MOST = 0.3, 128, 1024


class Posterior(NamedTuple):
    rivals: list[Rival]
    #: The whole vector of the estimate.
    estimate: np.ndarray
    #: The places that are unknown or differ among the rivals, and their values in each draw.
    places: list[int]
    values: np.ndarray
    #: The best rival's own draws of z.
    z: np.ndarray
    log_evidence: float
    #: The mean log density of the last fifth of the readings, under a fit to the others.
    held_out: float

    def vectors(self, number: int) -> np.ndarray:
        """The estimate, and then that many draws."""
        vectors = np.tile(self.estimate, (1 + min(number, len(self.values)), 1))
        vectors[1:, self.places] = self.values[:number]
        return vectors

    def drawn(self, places: np.ndarray) -> np.ndarray:
        """The draws at any places, as columns."""
        columns = dict(zip(self.places, self.values.T, strict=True))
        each = [columns.get(at, np.full(len(self.values), self.estimate[at])) for at in places]
        return np.reshape(each, (len(places), len(self.values))).T


def posterior_of(model: Model, rivals: list[Rival], seed: int) -> Posterior:
    rng, best = np.random.default_rng([seed, 9]), rivals[0].peak
    number = (
        int(np.clip(_SWEEP / model.cost(best.vector), _FEWEST, _MOST))
        if isinstance(model, Anchored)
        else _MOST
    )
    differing = np.flatnonzero(np.any([one.peak.vector != best.vector for one in rivals], axis=0))
    places = list(
        dict.fromkeys(
            [*(at for one in rivals for at in one.peak.candidate.places), *differing.tolist()]
        )
    )
    samples, parts, estimates = [], [], []
    for peak, probability in rivals:
        share = round(probability * number)
        if isinstance(model, Anchored) and probability > 0.045:
            samples.append(sample(model, peak, max(share, _FEWEST), rng))
        else:
            samples.append(_gaussian(model, peak, number, rng))
        bias, z = 0 * peak.z, samples[-1].z[:share]
        if probability > 0.2:
            bias, doubts = bias_of(model, peak, rng)
            z = z + rng.standard_normal((share, doubts.shape[1])) @ doubts.T
        z = z - bias
        if peak is best:
            z += step_error(model, peak) * rng.standard_normal((share, 1))
        values = np.tile(peak.vector[places], (share, 1))
        values[:, [places.index(at) for at in peak.candidate.places]] = peak.candidate.values(z)
        parts.append(values)
        estimates.append(peak.candidate.vectors((peak.z - bias)[None])[0])
    # Each other candidate is weighed against the best by its probability.
    odds = sum(
        np.log(one.odds)
        for one in best.candidate.departures
        if one.kind != "push" or model.width > 1
    )
    evidence = samples[0].log_evidence - odds - np.log(rivals[0].probability)
    values = rng.permutation(np.vstack(parts))
    return Posterior(
        rivals, estimates[0], places, values, samples[0].z, float(evidence), _held_out(model, best)
    )


def error_root(model: Model, peak: Peak) -> np.ndarray:
    """R, with R Rᵀ the covariance of z: Huber and White's sandwich, where that is wider."""
    root, scores, usual = (
        root_of(peak.information),
        peak.scores - peak.scores.mean(axis=0),
        excess(model, peak),
    )
    ratios, axes = np.linalg.eigh((scores @ root).T @ (scores @ root))
    known = 1 - ((root @ axes) ** 2).sum(axis=0)
    # By chance alone the largest ratio is about this (Marchenko and Pastur 1967).
    edge = usual * (1 + np.sqrt(len(ratios) / BLOCKS)) ** 2
    return root @ axes * np.sqrt(1 + known.clip(0) * (np.where(ratios > edge, ratios, usual) - 1))


def _gaussian(model: Model, peak: Peak, number: int, rng: np.random.Generator) -> Sample:
    white = rng.standard_normal((number, len(peak.z)))
    if 0 < len(peak.z) < number / 2:
        # Draws with just the right covariance add no scatter to the errors.
        white = np.linalg.qr(white - white.mean(axis=0))[0] * number**0.5
    return Sample(peak.z + white @ error_root(model, peak).T, peak.log_evidence)


def _held_out(model: Model, peak: Peak) -> float:
    """One step of Newton's method takes the last fifth of the readings out of the fit."""
    step = solved(peak.information - peak.late, peak.scores[4 * BLOCKS // 5 :].sum(axis=0))
    density = model.innovations(peak.candidate.vectors((peak.z - step)[None])).log_density[0]
    late = density[first_held(len(density)) :]
    return float(late.mean()) if len(late) else np.nan


def spread(draws: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Half the distance from `centre` that holds 95% of the draws. For a Gaussian it is σ."""
    distance = np.nan_to_num(np.abs(draws - centre), nan=1e300, posinf=1e300)
    return np.quantile(distance, 0.9545, axis=0) / 2
