"""Functions that JAX cannot trace, against the same dynamics in JAX and against mathematics."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import chaosrecon as cr
from chaosrecon import testing
from chaosrecon_cli import main

LORENZ = cr.systems.lorenz63(dt=0.02)


def rates(u):
    x, y, z = u.T
    return np.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], axis=-1)


def lorenz(u):
    a = rates(u)
    c = rates(u + 0.01 * (b := rates(u + 0.01 * a)))
    return u + 0.02 / 6 * (a + 2 * b + 2 * c + rates(u + 0.02 * c))


def henon(u):
    u[:] = 1 - 1.4 * float(u[0]) ** 2 + u[1], 0.3 * u[0]  # It changes its argument.
    return u


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_the_derivative_and_the_spectrum_are_those_of_the_twin(kind):
    box = cr.BlackBox(lorenz, np.array([1, 1, 20], kind), 0.02, ["x", "y", "z"])
    found, true = (cr.lyapunovspectrum(one, 200, transient=10) for one in (box, LORENZ))
    assert found.trusted.all() and found.regime == "chaotic"
    assert (abs(found.exponent - true.exponent) < 4 * np.hypot(found.stderr, true.stderr)).all()
    assert found.exponent.sum() == pytest.approx(true.exponent.sum().item(), rel=2e-4)
    testing.assert_jacobian(box)


def test_a_tangent_is_used_and_a_wrong_one_is_refused():
    def tangent(u, v):
        return np.array([[-2.8 * u[0], 1], [0.3, 0]]) @ v

    found = cr.lyapunovspectrum(cr.BlackBox(henon, [0.1, 0.1], tangent=tangent), 5000)
    assert found.exponent.sum() == pytest.approx(np.log(0.3), abs=1e-7)
    assert found.exponent[0] == pytest.approx(0.419, abs=0.02)
    with pytest.raises(cr.InputError, match="differs from differences"):
        cr.BlackBox(henon, [0.1, 0.1], tangent=lambda u, v: 1.01 * tangent(u, v))


def test_a_batch_is_given_only_to_a_function_that_treats_its_rows_apart():
    def shapes_seen(step):
        seen = []
        box = cr.BlackBox(lambda u: seen.append(u.ndim) or step(u), [0.1, 0.5, 0.2])
        seen.clear()
        box._bridge.function(np.ones((4, 3)))
        return set(seen)

    assert shapes_seen(lambda u: np.sin(3 * np.roll(u, 1, axis=-1))) == {2}
    assert shapes_seen(lambda u: np.sin(3 * np.roll(u, 1))) == {1}
    only_batches = cr.BlackBox(lambda u: u[:, ::-1] / 2, [8.0, 4.0])
    assert cr.trajectory(only_batches, 1).state.values.tolist() == [[8, 4], [2, 4]]


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_comes_out_as_it_is(kind):
    error, failing = kind("my own words"), []

    def step(u):
        if failing:
            raise error
        return henon(u)

    box = cr.BlackBox(step, [0.1, 0.1])
    failing.append(True)
    for verb in (cr.trajectory, cr.lyapunovspectrum, lambda *_: cr.BlackBox(step, [0.1, 0.1])):
        with pytest.raises(kind) as caught:
            verb(box, 100)
        assert caught.value is error


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda u: u / 2 + 1e-6 * np.random.default_rng().normal(), "two different results"),
        (lambda u, memory=[]: memory.append(1) or u / 2 + len(memory), "two different results"),
        (lambda u: np.round(np.sin(3 * u), 1), "too rough"),
        (lambda u: u[:1], "returns shape"),
        (lambda u: u * np.nan, "NaN"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(step, words):
    with pytest.raises(cr.InputError, match=words):
        cr.BlackBox(step, [0.3, 0.4])


@pytest.mark.slow
def test_a_contraction_below_the_precision_is_not_trusted():
    def step(u):
        x = 3.9 * u[..., 0] * (1 - u[..., 0])
        return np.stack([x, x + 1e-9 * u[..., 1]], axis=-1).astype(np.float32)

    found = cr.lyapunovspectrum(cr.BlackBox(step, [0.3, 0.4]), 5000)
    assert found.trusted.values.tolist() == [True, False]
    assert found.exponent[0] == pytest.approx(0.496, abs=0.02)


@pytest.mark.slow
def test_a_model_with_a_memory_reads_measurements_and_forecasts():
    box = cr.BlackBox(henon, [0.1, 0.1], components=["x"])
    x = cr.trajectory(cr.systems.henon(), 120, transient=50).sel(component=["x"])
    ahead = cr.forecast(box, x.isel(time=slice(100)), 10, lyapunov_time=2.4)
    np.testing.assert_allclose(ahead.state, x.state[100:110], atol=1e-9)
    testing.assert_same_spectrum(box, [0.419], T=3000)
    testing.assert_same_climate(box, cr.systems.henon())


@pytest.mark.slow
def test_the_assertions_and_the_command(tmp_path):
    box = cr.BlackBox(lorenz, [1, 1, 20], 0.02)
    testing.assert_system_contract(box)
    testing.assert_covariant(box, cr.covariant_vectors(box, 5, transient=10))
    testing.assert_equivariant(box, [-1, -1, 1])
    testing.assert_bounded(box, T=20)
    np.testing.assert_allclose(cr.fixedpoints(box).eigenvalue[1, 1], -8 / 3, rtol=1e-4)
    with pytest.raises(AssertionError, match="spectrum differs"):
        testing.assert_same_spectrum(
            cr.BlackBox(lambda u: 0.97 * lorenz(u), box.u0, 0.02), LORENZ, T=200
        )
    (path := tmp_path / "model.py").write_text(
        "import chaosrecon as cr\nmodel = cr.BlackBox(lambda u: 4 * u * (1 - u), 0.3)"
    )
    assert "0.69" in CliRunner().invoke(main, ["lyap", str(path), "-T", "2000"]).stdout


def test_a_plain_run_is_checked_from_its_file(tmp_path):
    def written(values):
        pd.DataFrame(values, columns=["x", "y"]).to_csv(
            tmp_path / "run.csv", index=False, na_rep="NaN"
        )
        return tmp_path / "run.csv"

    system = cr.systems.henon()
    run = cr.trajectory(cr.remake(system, [0.2, 0.1]), 5000).state.values
    testing.assert_same_climate(written(run), system)
    testing.assert_same_climate(run, cr.trajectory(system, 5000, transient=50))
    testing.assert_bounded(written(run))
    testing.assert_zero_residual(system, run)
    with pytest.raises(AssertionError, match="climate differs"):
        testing.assert_same_climate(np.random.default_rng(0).permutation(run), system)
    with pytest.raises(AssertionError, match="not bounded"):
        testing.assert_bounded(run * np.exp(np.linspace(0, 5, len(run)))[:, None])
    for end in (np.nan, np.inf):
        with pytest.raises(AssertionError, match="does not stay finite"):
            testing.assert_same_climate(written(np.vstack([run, [[end, end]] * 50])), system)
    with pytest.raises(cr.InputError, match="Wrap the model in BlackBox"):
        testing.assert_same_spectrum(run, system)
