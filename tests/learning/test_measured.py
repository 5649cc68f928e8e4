"""Exponents from one measured variable, against published values and signals with no chaos."""

import numpy as np
import pytest
from scipy.signal import lfilter

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")

RNG = np.random.default_rng(0)
SAMPLES = 20_000
X = cr.trajectory(cr.systems.lorenz63(), 0.02 * (SAMPLES - 1), sample_dt=0.02).state.values[:, 0]
TICKS = np.arange(SAMPLES)
#: One short training, shared so that it compiles once.
BRIEF = {"updates": 2400, "ensemble": 1}


def spectrum(values, dt=0.02, **settings):
    return cr.lyapunovspectrum(cr.fit(values, dt=dt, **settings))


@pytest.fixture(scope="module")
def brief():
    return spectrum(X, **BRIEF)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.05])
def test_lorenz63_from_x_alone_with_no_setting_given(noise):
    found = spectrum(cr.observe(X, noise=noise))
    assert found.exponent[0] == pytest.approx(0.906, rel=0.03)
    assert found.exponent[1] == pytest.approx(0, abs=0.02)
    assert found.regime == "chaotic"
    assert found.trusted[:2].all()
    assert not found.trusted[2] or found.exponent[2] == pytest.approx(-14.57, rel=0.2)


def test_twice_the_declared_step_halves_the_exponent(brief):
    # The default span is a round number of time units, so it is given here as twice the other.
    found = cr.lyapunovspectrum(cr.fit(X, dt=0.04, **BRIEF), 2 * brief.attrs["T"])
    assert found.exponent[0] == pytest.approx(brief.exponent.values[0] / 2, rel=1e-6)


def test_other_units_give_the_same_exponent(brief):
    assert spectrum(1e6 * X + 1e9, **BRIEF).exponent[0] == pytest.approx(
        brief.exponent.values[0], rel=0.02
    )


@pytest.mark.slow
def test_eight_bits_are_enough():
    rounded = np.round(255 * (X - X.min()) / np.ptp(X)).astype(np.uint8)
    assert spectrum(rounded, **BRIEF).exponent[0] == pytest.approx(0.906, rel=0.1)


def test_henon_from_x_alone_has_both_exponents_and_no_false_third():
    x = cr.trajectory(cr.systems.henon(), SAMPLES - 1, transient=100).state.values[:, 0]
    found = spectrum(x, 1, **BRIEF)
    assert found.exponent[0] == pytest.approx(0.419, rel=0.03)
    assert found.trusted[0]
    assert found.trusted.values.tolist() == [True, True, False, False]
    assert found.exponent[1] == pytest.approx(-1.62, rel=0.05)


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.sin(0.2 * TICKS) + 0.1 * RNG.normal(size=SAMPLES), marks=pytest.mark.slow),
        np.sin(0.2 * TICKS) + np.sin(0.2 * np.sqrt(2) * TICKS),
        pytest.param(RNG.normal(size=SAMPLES), marks=pytest.mark.slow),
        lfilter([1], [1, -0.9], RNG.normal(size=SAMPLES)),
    ],
    ids=["sine with noise", "two sines", "white noise", "AR(1)"],
)
def test_signals_without_chaos_are_not_called_chaotic(values):
    found = spectrum(values[:5000], 1, **BRIEF)
    assert found.regime != "chaotic"
    assert not found.trusted.any()
    assert "no better than a linear one" in found.notes


@pytest.mark.slow
def test_a_record_too_short_for_its_dimension_gets_no_trusted_exponent():
    run = cr.trajectory(cr.systems.lorenz96(10), 100, sample_dt=0.05)
    found = spectrum(run, None, cells=48, **BRIEF)
    assert not found.trusted.any()
    assert "overfits" in found.notes


@pytest.mark.slow
def test_twins_show_what_noise_takes_from_a_fold_and_are_saved(tmp_path):
    # Rössler's λ1 is 0.0714 (Sprott 2003). Noise hides its fold, so a network's comes out low.
    x = cr.trajectory(cr.systems.rossler(), 1600, transient=200, sample_dt=0.4).state[:, 0]
    model = cr.fit(cr.observe(x, noise=0.1), ensemble=2)
    twins = model._evidence.measured.twins
    assert len(twins) == 2 and -0.6 < np.mean(twins, axis=0)[0] < -0.02
    cr.save(model, tmp_path / "model.nc")
    assert cr.load(tmp_path / "model.nc")._evidence.measured.twins == twins
    found = cr.lyapunov(model)
    assert abs(found - 0.0714) < 2.5 * found.stderr < 0.0714
