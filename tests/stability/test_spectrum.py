"""Spectra against published values and exact ones."""

import itertools
import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import chaosrecon as cr
from chaosrecon import testing
from chaosrecon.stability.benettin import runs

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")

# Sprott, "Common Chaotic Systems".
LORENZ63 = [0.9056, 0, -14.5723]
# An independent C program: RK4, dt = 0.01, T = 200,000.
LORENZ96 = [
    *(1.549, 1.219, 0.933, 0.672, 0.412, 0.156, 0, -0.102, -0.352, -0.596),
    *(-0.826, -1.052, -1.286, -1.544, -1.841, -2.218, -2.711, -3.447, -4.239, -4.728),
]
# An independent ETDRK4 program: dt = 0.25, one run of T = 25,000, good to 0.005.
KS = [
    *(0.088, 0.068, 0.053, 0.040, 0.028, 0.013, 0.001, 0, 0, -0.002, -0.018, -0.042, -0.077),
    *(-0.116, -0.164, -0.210, -0.248, -0.286, -0.317, -0.342, -0.368, -0.396, -0.429, -0.468),
    *(-0.526, -0.789, -0.829, -1.672, -1.673, -2.660, -2.660),
]


def scaled(u, p, t):
    return p * u


@pytest.mark.parametrize(
    ("system", "expected", "tolerance"),
    [
        (cr.systems.logistic(), [math.log(2)], 1e-3),
        (cr.systems.henon(), [0.41922, -1.62319], 0.004),
        (cr.systems.lorenz63(), LORENZ63, 0.004),
        (cr.systems.rossler(), [0.0714, 0, -5.3943], 0.002),
        (cr.systems.lorenz96(), LORENZ96, 0.04),
    ],
    ids=["logistic", "henon", "lorenz63", "rossler", "lorenz96"],
)
def test_the_defaults_give_the_reference_spectrum(system, expected, tolerance):
    found = cr.lyapunovspectrum(system)
    np.testing.assert_allclose(found.exponent, expected, atol=tolerance)
    assert found.regime == "chaotic" and found.converged and found.trusted.all()
    assert found.lyapunov_time == 1 / found.exponent[0]


def test_lorenz96_has_the_exact_sum_and_the_published_dimension():
    found = cr.lyapunovspectrum(cr.systems.lorenz96(), 25_000)
    np.testing.assert_allclose(found.exponent, LORENZ96, atol=0.025)
    assert found.exponent.sum().item() == pytest.approx(-20, abs=1e-3)
    assert found.kaplanyorke_dim.item() == pytest.approx(13.4, abs=0.1)


@pytest.mark.slow
def test_kuramoto_sivashinsky_has_the_reference_spectrum():
    # Chaos is transient at this length, so a run may end in a collapse, which is reported.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("chaosrecon.stability.spectrum.warn", lambda message: None)
        system = cr.systems.kuramoto_sivashinsky()
        found = [cr.lyapunovspectrum(system, 5000, 31, transient=500, seed=s) for s in range(10)]
    chaotic = [run.exponent for run in found if run.regime == "chaotic"]
    assert len(chaotic) >= 6
    # The mean has an error of its own, up to 0.002, beside the reference's.
    stderr = np.std(chaotic, axis=0, ddof=1) / np.sqrt(len(chaotic))
    assert stderr.max() < 0.003
    np.testing.assert_array_less(np.abs(np.mean(chaotic, axis=0) - KS), 0.005 + 2 * stderr)


def test_a_short_kuramoto_sivashinsky_domain_has_the_published_values():
    found = cr.lyapunovspectrum(cr.systems.kuramoto_sivashinsky(22, 32), 40_000, 8)
    assert 0.043 - 2 * found.stderr[0] < found.exponent[0] < 0.050 + 2 * found.stderr[0]
    assert found.kaplanyorke_dim.item() == pytest.approx(5.2, abs=0.15)


def test_the_qr_interval_does_not_change_the_spectrum():
    system = cr.systems.lorenz63()
    found = [cr.lyapunovspectrum(system, 2000, interval=span) for span in (0.01, 0.1, 1, 10)]
    for result in found:
        np.testing.assert_allclose(result.exponent, found[0].exponent, atol=1e-6)
    assert found[0].exponent.sum().item() == pytest.approx(-41 / 3, abs=1e-3)
    assert found[0].kaplanyorke_dim.item() == pytest.approx(2.062, abs=0.002)
    assert found[0].interval == pytest.approx(0.01) and found[-1].interval < 2
    testing.assert_exponent_sum(system, found[-1])


def test_linear_systems_are_exact_however_short_the_run():
    assert cr.lyapunov(cr.Flow(scaled, 1, -0.9, dt=0.01)).item() == pytest.approx(-0.9, abs=1e-8)
    assert cr.lyapunov(cr.Map(scaled, 1.0, 1.001), 10).item() == pytest.approx(math.log(1.001))
    found = cr.lyapunovspectrum(cr.Map(scaled, [1, 1], np.array([1.1, 0.8])), 20)
    np.testing.assert_allclose(found.exponent, np.log([1.1, 0.8]), atol=1e-6)
    assert found.regime == "undetermined" and "without bound" in found.notes


def test_a_forced_system_needs_no_zero_exponent():
    found = cr.lyapunovspectrum(cr.Flow(lambda u, p, t: jnp.sin(t) - u, 0, dt=0.01), 100)
    assert found.exponent.item() == pytest.approx(-1, abs=1e-8)
    assert found.notes == "" and found.regime == "periodic"


@pytest.mark.parametrize("k", [1, 2])
def test_a_few_exponents_are_the_top_of_the_spectrum(k):
    found = cr.lyapunovspectrum(cr.systems.lorenz63(), 10_000, k)
    np.testing.assert_allclose(found.exponent, LORENZ63[:k], atol=0.007)
    assert np.isnan(found.kaplanyorke_dim) and "larger k" in found.notes


def test_a_large_system_never_builds_its_jacobian(monkeypatch):
    system, sizes = cr.systems.lorenz96(1500), []
    kernel = runs.propagate

    def measuring(*arguments):
        if not sizes:
            memory = kernel.tuned.lower(*arguments).compile().compiled.memory_analysis()
            sizes.append(memory.temp_size_in_bytes)
        return kernel(*arguments)

    monkeypatch.setattr(runs, "propagate", measuring)
    found = cr.lyapunovspectrum(system, 100, 3, transient=20)
    assert 0 < sizes[0] < 8 * 1500**2 / 10
    assert ((found.exponent > 1.5) & (found.exponent < 2.1)).all()


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_defaults_follow_the_time_scale(scale):
    lorenz = cr.systems.lorenz63()
    rule = lambda u, p, t: scale * lorenz.rule(u, p, t)  # noqa: E731
    found = cr.lyapunov(cr.Flow(rule, lorenz.u0, lorenz.params, dt=0.01 / scale))
    assert found.item() / scale == pytest.approx(LORENZ63[0], abs=0.004) and found.trusted


def test_new_numbers_do_not_compile_again():
    system, compiled = cr.systems.lorenz63(), []
    cr.lyapunovspectrum(system, 200)

    def listen(event, duration, **_):
        compiled.extend([event] if "compile" in event else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        cr.lyapunovspectrum(cr.remake(system, [1, 2, 3], rho=35), 300, interval=0.2, seed=4)
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_result_repeats_wherever_the_run_pauses(monkeypatch, tmp_path):
    system = cr.systems.lorenz63()
    whole = cr.lyapunovspectrum(system, 300, seed=2)
    kernel = runs.propagate

    def briefly(systems, tally, edges, limits):
        return kernel(systems, tally, edges, np.minimum(limits, [tally.step + 777, limits[1]]))

    monkeypatch.setattr(runs, "propagate", briefly)
    xr.testing.assert_identical(cr.lyapunovspectrum(system, 300, seed=2), whole)
    whole.to_netcdf(tmp_path / "spectrum.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "spectrum.nc"), whole)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(("solver", "rate"), [(None, -27.7), (diffrax.Kvaerno3(), -1e4)])
def test_a_mode_that_the_step_does_not_resolve_is_not_trusted(solver, rate):
    # At the edge of its stability RK4 shows this mode as -0.23, a plausible number.
    system = cr.Flow(scaled, [1, 1], np.array([-0.1, rate]), dt=0.1, solver=solver)
    found = cr.lyapunovspectrum(system, 10, transient=100)
    assert found.exponent[0].item() == pytest.approx(-0.1, abs=1e-4)
    assert found.trusted.values.tolist() == [True, False] and "smaller dt" in found.notes


def test_a_singular_map_has_an_untrusted_last_exponent():
    found = cr.lyapunovspectrum(cr.systems.henon(a=1.7, b=0.0), 5000)
    assert found.trusted.values.tolist() == [True, False] and "minus infinity" in found.notes


def test_divergence_is_an_error_that_says_when():
    x, y, when = 0.1, 0.1, 0
    while abs(x) < 1e150:
        x, y, when = 1 - 3 * x * x + y, 0.3 * x, when + 1
    with pytest.raises(cr.DivergenceError, match=f"iteration ({when}|{when + 1})\\b"):
        cr.lyapunovspectrum(cr.systems.henon(a=3))
    with pytest.raises(cr.DivergenceError, match="no finite derivative"):
        cr.lyapunov(cr.Map(lambda u, p, n: jnp.sqrt(u), 0))


@pytest.mark.parametrize(
    "bad",
    [
        {"T": 0},
        {"T": 1e-3},
        {"T": "long"},
        {"T": 1e30},
        {"k": 4},
        {"k": 0},
        {"k": 1.5},
        {"transient": -1},
        {"interval": 0},
        {"seed": -1},
        {"T": math.nan},
    ],
    ids=str,
)
def test_a_bad_keyword_is_named(bad):
    with pytest.raises(cr.InputError, match=rf"^{next(iter(bad))} "):
        cr.lyapunovspectrum(cr.systems.lorenz63(), **bad)


def test_a_spectrum_that_cannot_fit_is_refused():
    with pytest.raises(cr.InputError, match=r"GB.*fewer exponents"):
        cr.lyapunovspectrum(cr.systems.lorenz96(200_000))


def test_the_kaplan_yorke_dimension():
    assert cr.kaplanyorke_dim([-4, 1, 0]) == 2.25
    assert cr.kaplanyorke_dim([-1, -2]) == 0
    with pytest.warns(cr.ChaosReconWarning, match="never turns negative"):
        assert np.isnan(cr.kaplanyorke_dim([1, -0.5]))
    with pytest.raises(cr.InputError, match="without NaN"):
        cr.kaplanyorke_dim([1, math.nan])


def test_matrix_products_keep_every_digit_on_any_device():
    seen = set()

    def rule(u, p, n):
        seen.add(jax.config.jax_default_matmul_precision)
        return np.diag([0.5, 0.25]) @ u

    system = cr.Map(rule, [1, 1])
    seen.clear()
    cr.lyapunovspectrum(system, 50), cr.trajectory(system, 2)
    assert seen == {"highest"} and jax.config.jax_default_matmul_precision is None


def test_the_ticks_of_a_long_runs_convergence_plot_stay_apart():
    running = xr.DataArray(np.ones((2, 1)), {"time": [4e3, 1.7e5], "mode": [1]}, name="running")
    ax = cr.plot.convergence(running, ax=Figure((4, 3)).subplots())
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(right.x0 > left.x1 + 5 for left, right in itertools.pairwise(boxes))
