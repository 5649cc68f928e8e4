"""Standard errors, regimes, and runs that must not pass for converged."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.series.uncertainty import change_point, standard_error
from chaosrecon.stability.batch import spectra

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")


@pytest.mark.parametrize("bounded", [0, 3, 30])
def test_the_standard_error_of_a_random_walk_with_a_bounded_part(bounded):
    rng = np.random.default_rng(0)
    growth = rng.normal(size=(128, 4000)) + bounded * np.diff(rng.normal(size=(129, 4000)), axis=0)
    inside = np.abs(growth.mean(axis=0)) < 2 * standard_error(growth, np.ones(128))
    assert 0.92 < inside.mean() < 0.98


def test_two_standard_errors_cover_the_truth_over_many_seeds():
    found = [cr.lyapunovspectrum(cr.systems.lorenz63(), 1000, seed=seed) for seed in range(150)]
    errors = np.array([(run.exponent.values - [0.9056, 0, -14.5723]) / run.stderr for run in found])
    assert ((np.abs(errors) < 2).mean(axis=0) > 0.88).all()
    # Nor are they too wide, and the seeds do give different orbits.
    assert 0.7 < errors[:, 0].std() < 1.3
    assert all(run.regime == "chaotic" for run in found)


def test_a_seed_keeps_a_symmetry_and_a_fixed_point():
    for system in (
        cr.remake(cr.systems.lorenz63(), [0, 0, 5]),
        cr.remake(cr.systems.logistic(), 0.75),
    ):
        with pytest.warns(cr.ChaosReconWarning, match="rests on an unstable fixed point"):
            found = cr.lyapunovspectrum(system, 100, seed=1)
        assert found.regime == "undetermined" and not found.trusted.any()


def test_steady_noise_has_no_change_point():
    rng, spans = np.random.default_rng(0), np.ones(128)
    assert not any(change_point(rng.normal(5, 3, 128), spans) for _ in range(500))
    assert change_point(np.append(rng.normal(5, 2, 120), np.zeros(8)), spans) == 120


def oscillators(u, p, t):
    """Two Van der Pol oscillators that do not meet."""
    x, v, y, w = u
    return jnp.stack([v, p[0] * (1 - x * x) * v - x, w, p[1] * (1 - y * y) * w - 2 * y])


def forced(u, p, t):
    return jnp.stack([u[1], (1 - u[0] ** 2) * u[1] - u[0] + 0.3 * jnp.sin(2.3 * t)])


def pendulum(u, p, t):
    return jnp.stack([u[1], -jnp.sin(u[0])])


@pytest.mark.parametrize(
    ("system", "regime", "dimension"),
    [
        (cr.remake(cr.systems.lorenz63(rho=20), [7, 7, 19]), "fixed point", 0),
        (cr.systems.lorenz63(rho=160), "periodic", 1),
        (cr.systems.logistic(2.8), "fixed point", 0),
        (cr.systems.logistic(3.5), "periodic", 0),
        (cr.Flow(oscillators, [1, 0, 1, 0], np.array([1.0, 1.0]), dt=0.02), "quasi-periodic", 2),
        (cr.Flow(forced, [1, 0], dt=0.02), "quasi-periodic", 1),
        (cr.Flow(lambda u, p, t: jnp.stack([u[1], -u[0]]), [1, 0], dt=0.2), "periodic", None),
        (cr.Flow(pendulum, [2, 0], dt=0.02), "periodic", None),
        (cr.Map(lambda u, p, n: (u + math.sqrt(0.5)) % 1, 0), "quasi-periodic", None),
    ],
)
def test_regular_motion_is_named(system, regime, dimension):
    found = cr.lyapunovspectrum(system, 5000)
    assert found.regime == regime and found.converged
    assert found.lyapunov_time == math.inf
    assert dimension is None or found.kaplanyorke_dim == dimension


def test_a_run_that_is_too_short_is_flagged():
    with pytest.warns(cr.ChaosReconWarning, match="longer T"):
        found = cr.lyapunovspectrum(cr.systems.lorenz63(), 3)
    assert not found.converged and not found.trusted.any() and found.regime == "undetermined"


def test_weak_chaos_in_a_short_run_is_not_called_regular():
    system = cr.systems.lorenz96(5)
    starts = np.random.default_rng(0).normal(2, 3, (128, 5))
    found = spectra([cr.remake(system, u0) for u0 in starts], 100, 2)
    regular = found.regime.isin(["periodic", "quasi-periodic"])
    assert not (regular & (found.exponent[:, 0] > 0.1)).any()
    assert (found.exponent[:, 0] > 0.1).sum() > 64


def test_a_collapse_part_way_is_flagged_with_its_time():
    system = cr.Map(lambda u, p, n: jnp.where(n < 7000, 3.99, 2.8) * u * (1 - u), 0.3)
    with pytest.warns(cr.ChaosReconWarning, match="collapsed near t = (69|70|71)"):
        found = cr.lyapunovspectrum(system, 10_000)
    assert not found.converged and not found.trusted.any() and found.regime == "undetermined"
    assert cr.lyapunovspectrum(system, 1000, transient=7500).regime == "fixed point"


def test_transient_chaos_is_never_averaged_into_a_trusted_exponent():
    rng = np.random.default_rng(0)
    system = cr.systems.lorenz63(rho=22.5)
    starts = rng.normal([0, 0, 20], 8, (128, 3))
    found = spectra([cr.remake(system, u0) for u0 in starts], 1000, transient=20)
    trusted = found.exponent[found.trusted[:, 0], 0]
    # A spiral into the fixed point has -0.070, and the chaotic saddle about 0.75.
    assert ((np.abs(trusted + 0.07) < 0.02) | (trusted > 0.65)).all()
    assert sum("collapsed" in note for note in found.notes.values) > 20


def test_a_batch_agrees_with_single_runs_and_survives_a_divergence():
    systems = [cr.systems.henon(a=a) for a in (0.2, 1.0, 3.0, 1.4)]
    found = spectra(systems, 20_000, transient=500)
    assert found.regime.values.tolist() == ["fixed point", "periodic", "undetermined", "chaotic"]
    assert "diverged at iteration" in found.failure[2].item() and found.exponent[2].isnull().all()
    for i in (0, 1, 3):
        alone = cr.lyapunovspectrum(systems[i], 20_000, transient=500)
        np.testing.assert_allclose(found.exponent[i], alone.exponent, atol=0.01 if i == 3 else 1e-7)
        assert found.failure[i] == "" and found.trusted[i].all()


def test_a_system_in_a_batch_does_not_depend_on_its_neighbours():
    chaotic = cr.systems.henon()
    among, alone = spectra([cr.systems.henon(a=0.2), chaotic], 5000), spectra([chaotic], 5000)
    np.testing.assert_allclose(among.exponent[1], alone.exponent[0], atol=1e-7)
    with pytest.raises(cr.InputError, match="differ in more"):
        spectra([chaotic, cr.systems.logistic()])
