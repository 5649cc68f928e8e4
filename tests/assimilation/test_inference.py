"""The likelihood, its slopes and the posterior, against exact Gaussian results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chaosrecon as cr
from chaosrecon.assimilation.inference import hypotheses, noises, optimiser
from chaosrecon.assimilation.inference.posing import Request, anchored, tracked
from chaosrecon.assimilation.inference.valleys import within_valley
from chaosrecon.assimilation.record import columns
from chaosrecon.systems.instruments.sensors import COUNTS, PROPORTIONAL

#: x decays by a known factor and is fed by b, so every reading is linear in b and in the start.
LINE = cr.Map(lambda u, p, n: 0.8 * u + p["b"], [0.0], {"b": 1.0}, components=["x"])
N = np.arange(12)
FROM_START, FROM_B = 0.8**N, (1 - 0.8**N) / 0.2
Y = 2 * FROM_START - 0.7 * FROM_B + 0.3 * np.random.default_rng(0).standard_normal(12)
RECORD = pd.DataFrame({"time": N * 1.0, "x": Y})


@pytest.fixture(scope="module")
def pushed():
    """A model whose state is pushed, a vector of it, and the mean and covariance of its states."""
    record = columns(cr.remake(LINE, b=-0.7), RECORD, None)
    model, plain = anchored(cr.remake(LINE, b=-0.7), record, Request({"b": None}))
    candidate, places = plain.under([hypotheses.push(model, 0.3)]), model.places
    vector = candidate.vector.copy()
    vector[[places.start[0, 0], places.level[0], places.push]] = 2, 0.3, 0.1
    carried = np.tril(0.8 ** (N[:, None] - N))[:, 1:] * 0.1 * model.space.scale[0]
    return model, candidate, vector, 2 * FROM_START - 0.7 * FROM_B, carried @ carried.T


def test_the_likelihood_is_the_exact_gaussian(pushed):
    model, _, vector, mean, covariance = pushed
    exact = stats.multivariate_normal(mean, covariance + 0.09 * np.eye(12)).logpdf(Y)
    assert model.innovations(vector[None]).log_likelihood == pytest.approx(exact)


def test_the_smoother_is_the_exact_conditional(pushed):
    model, _, vector, mean, covariance = pushed
    gain = covariance @ np.linalg.inv(covariance + 0.09 * np.eye(12))
    x, variance = (table.ravel() for table in model.smoothed(vector[None], 0))
    scale = model.space.scale[0]
    assert x * scale == pytest.approx(mean + gain @ (Y - mean), abs=1e-6)
    assert variance * scale**2 == pytest.approx(np.diag(covariance - gain @ covariance), abs=1e-6)


def test_the_gradient_is_that_of_the_exact_gaussian(pushed):
    model, candidate, vector, *_ = pushed

    def exact(z):
        b, start, level, push = candidate.values(z[None])[0]
        carried = np.tril(0.8 ** (N[:, None] - N))[:, 1:] * push * model.space.scale[0]
        covariance = carried @ carried.T + level**2 * np.eye(12)
        return stats.multivariate_normal(start * FROM_START + b * FROM_B, covariance).logpdf(Y)

    z = candidate.z(vector)
    expected = [(exact(z + step) - exact(z - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert optimiser.climb(model, candidate, z, 1).scores.sum(axis=0) == pytest.approx(
        expected, 1e-3
    )


def test_a_long_record_with_coloured_noise_has_the_exact_gaussian_likelihood():
    n, rng = np.arange(300), np.random.default_rng(0)
    lags, system = np.abs(n[:, None] - n), cr.remake(LINE, b=0.0)
    covariance = 0.8**lags / (1 - 0.64) + 0.3 * np.exp(-lags / 2) + 0.2 * np.eye(300)
    y = np.linalg.cholesky(covariance) @ rng.standard_normal(300) * 0.8
    model, plain = tracked(system, columns(system, pd.DataFrame({"x": y}), 1.0), Request({}))
    vector, at = plain.vector, model.places
    vector[[at.push, at.level[0], at.lasting[0], at.memory[0]]] = (
        1 / model.space.scale[0],
        0.5**0.5,
        0.6,
        2,
    )
    early = 300 - model.counted.sum()
    whole, first = (
        stats.multivariate_normal(cov=covariance[:k, :k]).logpdf(y[:k]) for k in (300, early)
    )
    assert model.innovations(vector[None]).log_likelihood == pytest.approx(whole - first, abs=0.01)


def test_the_climb_ends_where_no_nearby_point_is_higher(pushed):
    model, candidate, vector, *_ = pushed
    peak = optimiser.climb(model, candidate, candidate.z(vector) + 0.5)
    around = peak.z + 0.03 * np.random.default_rng(1).standard_normal((64, len(peak.z)))
    assert optimiser.heights(model, candidate, around).max() < peak.height + 0.01


def test_the_densities_of_counts_and_of_proportional_noise_are_scipys():
    y, h = np.array([[0.0, 3.0], [7.0, 0.2]]), np.array([[2.0, 2.5], [4.0, 0.3]])
    kind, level = np.array([COUNTS, PROPORTIONAL]), np.array([0.5, 0.2])
    miss, _, variance = map(np.array, noises.innovation(kind, level, y, h, y - h))
    found = noises.log_density(kind, y, miss, variance)
    assert found[:, 0] == pytest.approx(stats.nbinom(4, 4 / (4 + h[:, 0])).logpmf(y[:, 0]), 1e-5)
    assert found[:, 1] == pytest.approx(stats.lognorm(0.2, scale=h[:, 1]).logpdf(y[:, 1]), 1e-4)


def test_the_posterior_and_the_evidence_are_those_of_linear_regression():
    system = cr.remake(LINE, sensors={"x": cr.Sensor(noise=0.3)})
    priors = {"learn": {"b": stats.norm(0, 1)}, "start": {"x": stats.norm(1, 2)}}
    found = cr.calibrate(system, RECORD, **priors, correction=False)
    design, mean, prior = np.column_stack([FROM_B, FROM_START]), np.array([0, 1]), np.diag([1, 4])
    covariance = np.linalg.inv(design.T @ design / 0.09 + np.linalg.inv(prior))
    exact = mean + covariance @ design.T @ (Y - design @ mean) / 0.09
    error, draws = np.sqrt(np.diag(covariance)), found.draws()
    assert found.parameters["b"] == pytest.approx(exact[0], abs=0.05 * error[0])
    assert found.stderr["b"] == pytest.approx(error[0], rel=0.2)
    assert draws["start of x"].mean() == pytest.approx(exact[1], abs=0.2 * error[1])
    assert stats.iqr(draws["start of x"], scale="normal") == pytest.approx(error[1], rel=0.15)
    readings = stats.multivariate_normal(
        design @ mean, design @ prior @ design.T + 0.09 * np.eye(12)
    )
    assert found.log_evidence == pytest.approx(readings.logpdf(Y), abs=0.2)


@pytest.mark.slow
def test_the_truth_has_a_uniform_rank_among_the_draws():
    """Simulation-based calibration, of a decay rate that six readings leave far from Gaussian."""
    sensors, rng = {"c": cr.Sensor(noise=0.2)}, np.random.default_rng(0)
    decay = cr.Flow(
        lambda u, p, t: -p["k"] * u, [1.0], {"k": 1.0}, dt=0.25, components=["c"], sensors=sensors
    )
    prior, time, ranks = stats.lognorm(0.7), 0.5 * np.arange(1, 7), []
    for k in prior.rvs(25, random_state=rng):
        record = pd.DataFrame({"time": time, "c": np.exp(-k * time) + 0.2 * rng.standard_normal(6)})
        found = cr.calibrate(decay, record, learn={"k": prior}, start={"c": 1})
        ranks.append(float((found.draws()["k"] < k).mean()))
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert 0.22 < np.std(ranks) < 0.36


def _steps_beside_a_valley():
    """The first unknown is loose, and the data fixes the second to a thousandth."""
    return np.array([[1.5, 1e-3], [-0.8, -2e-3]]), np.diag([1.0, 1e6])


def test_steps_are_shortened_along_a_curved_valley_and_not_across_it():
    steps, information = _steps_beside_a_valley()

    def fall(z):
        return z[:, 0] ** 2 / 2 + 1e6 * (z[:, 1] - z[:, 0] ** 2) ** 2 / 2

    found = within_valley(steps, information, fall)
    assert found[:, 1] == pytest.approx(steps[:, 1])
    assert (np.abs(found[:, 1] - found[:, 0] ** 2) < 6e-3).all()
    assert (np.abs(found[:, 0]) > 0.02).all()


def test_a_rough_likelihood_does_not_shorten_the_steps():
    steps, information = _steps_beside_a_valley()
    assert (within_valley(steps, information, lambda z: np.full(len(z), 50.0)) == steps).all()
