"""Covariant vectors and their angles, against their definitions."""

import equinox as eqx
import numpy as np
import pytest
import xarray as xr
from scipy.linalg import subspace_angles

import chaosrecon as cr
from chaosrecon import testing
from chaosrecon.stability.clv import ginelli

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")

LORENZ = cr.systems.lorenz63()


def linear(u, p, n):
    return p @ u


def sines(a, b):
    return np.linalg.norm(np.cross(a, b), axis=-1) / np.linalg.norm(b, axis=-1)


@pytest.fixture(scope="module")
def lorenz96():
    return cr.covariant_vectors(cr.systems.lorenz96(), 100, every=0.5)


@pytest.mark.parametrize(
    "spacing", [{"interval": 0.01}, {"interval": 0.1}, {"every": 0.37, "interval": 0.1}]
)
def test_vectors_are_covariant_and_the_second_lies_along_the_flow(spacing):
    clvs = cr.covariant_vectors(LORENZ, 30, **spacing)
    testing.assert_covariant(LORENZ, clvs, atol=1e-8)
    testing.assert_zero_residual(LORENZ, clvs)
    x, y, z = clvs.state.values.T
    flow = np.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], axis=1)
    assert sines(clvs.vector.sel(mode=2).values, flow).max() < 1e-4
    # The flow's own growth is that of the speed.
    speeding = np.diff(np.log(np.linalg.norm(flow, axis=1))) / clvs.dt
    np.testing.assert_allclose(clvs.growth_rate.sel(mode=2)[:-1], speeding, atol=2e-3)
    np.testing.assert_allclose(clvs.finite_time_exponent.sum("mode"), -41 / 3, atol=0.01)
    np.testing.assert_allclose(np.diff(clvs.time), next(iter(spacing.values())))


def test_many_vectors_are_covariant(lorenz96, tmp_path):
    testing.assert_covariant(cr.systems.lorenz96(), lorenz96, atol=1e-8)
    assert lorenz96.converged.all()
    lorenz96.to_netcdf(tmp_path / "clvs.nc", engine="h5netcdf")
    assert cr.subspaces(xr.load_dataset(tmp_path / "clvs.nc")) == cr.subspaces(lorenz96)


def test_the_vectors_of_a_linear_map_are_its_eigenvectors():
    basis = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
    system = cr.Map(linear, np.zeros(3), basis * [1.5, 1, 0.4] @ np.linalg.inv(basis))
    clvs = cr.covariant_vectors(system, 20)
    assert sines(clvs.vector.values, basis.T).max() < 1e-6
    np.testing.assert_allclose(clvs.growth_rate - np.log([1.5, 1, 0.4]), 0, atol=1e-6)
    np.testing.assert_allclose(cr.angles(clvs, 1, 2), 45, atol=1e-4)
    assert cr.subspaces(clvs) == {"unstable": [1], "neutral": [2], "stable": [3]}


def test_vectors_of_equal_exponents_are_flagged():
    spiral = np.array([[0.9, 0, 0], [0, 0.3, -0.4], [0, 0.4, 0.3]])
    with pytest.warns(cr.ChaosReconWarning, match="λ2 to λ3 did not converge"):
        clvs = cr.covariant_vectors(cr.Map(linear, np.zeros(3), spiral), 20)
    assert clvs.converged.values.tolist() == [True, False, False]


def test_too_short_a_spin_is_flagged():
    with pytest.warns(cr.ChaosReconWarning, match="raise spin"):
        cr.covariant_vectors(LORENZ, 5, spin=0.5)


def test_recomputing_from_checkpoints_changes_nothing(monkeypatch):
    settings = {"every": 0.05, "interval": 0.02, "pairs": "neighbours", "vectors": True}
    kept = cr.covariant_vectors(LORENZ, 50, **settings)
    monkeypatch.setattr(ginelli, "KEPT", 0)
    xr.testing.assert_identical(cr.covariant_vectors(LORENZ, 50, **settings), kept)
    testing.assert_covariant(LORENZ, kept)


class Seen(cr.System):
    """Lorenz-63 through a skew lens, as a model's state is seen through its read-out."""

    u0: np.ndarray
    lens: np.ndarray
    dt: float = eqx.field(static=True, default=LORENZ.dt)
    components: tuple = eqx.field(static=True, default=("a", "b", "c"))

    def step(self, u, t):
        return LORENZ.step(u, t)

    def physical(self, u):
        return self.lens @ u + 5


def test_vectors_come_in_physical_components():
    lens = np.array([[2.0, 1, 0], [0, 1, -3], [1, 0, 1]])
    clvs = cr.covariant_vectors(Seen(LORENZ.u0, lens), 10)
    x, y, z = np.linalg.solve(lens, clvs.state.values.T - 5)
    flow = np.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], axis=1) @ lens.T
    assert sines(clvs.vector.sel(mode=2).values, flow).max() < 1e-4
    speeding = np.diff(np.log(np.linalg.norm(flow, axis=1))) / clvs.dt
    np.testing.assert_allclose(clvs.growth_rate.sel(mode=2)[:-1], speeding, atol=2e-3)


def test_one_component_has_no_angles():
    system = Seen(LORENZ.u0, np.array([[1.0, 0, 0]]), components=("x",))
    with pytest.warns(cr.ChaosReconWarning, match="more modes than there are components"):
        clvs = cr.covariant_vectors(system, 10, pairs=[(1, 2)])
    assert clvs.angle.isnull().all()
    with pytest.raises(cr.InputError, match="zero angle"):
        cr.angles(clvs, 1, 2)


@pytest.mark.parametrize(("a", "b"), [([1], [2]), ([3], [5, 9]), ([1, 2, 3], range(4, 21))])
def test_angles_are_the_smallest_principal_angles(lorenz96, a, b):
    vectors = lorenz96.vector.transpose("time", "component", "mode")
    spans = zip(vectors.sel(mode=a).values, vectors.sel(mode=list(b)).values, strict=True)
    expected = [np.degrees(subspace_angles(*pair).min()) for pair in spans]
    np.testing.assert_allclose(cr.angles(lorenz96, a, b), expected, atol=1e-6)


def test_keeping_angles_only_gives_the_same_angles(lorenz96):
    pairs = [(1, 2), ([1, 2], [4, 7]), "subspaces", "splits"]
    thin = cr.covariant_vectors(cr.systems.lorenz96(), 100, every=0.5, pairs=pairs)
    assert "vector" not in thin
    for a, b in [(2, 1), ([1, 2], [4, 7]), ("unstable", "stable"), (range(1, 6), range(6, 21))]:
        np.testing.assert_allclose(cr.angles(thin, a, b), cr.angles(lorenz96, a, b), atol=1e-8)
    with pytest.raises(cr.InputError, match="holds no vectors"):
        cr.angles(thin, 1, 3)


def test_the_number_of_neutral_modes_can_be_given(lorenz96):
    split = cr.subspaces(lorenz96, neutral=1)
    assert split["neutral"] == [7] and split["unstable"] == [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
def test_strongly_damped_modes_are_not_physical():
    # At L = 22 the Fourier modes from the fifth on are far more damped than the rest. That leaves
    # four pairs and the mean.
    with pytest.warns(cr.ChaosReconWarning, match="did not converge"):
        clvs = cr.covariant_vectors(cr.systems.kuramoto_sivashinsky(22, 32), 5000, 13, spin=1000)
    assert cr.physical_modes(clvs) == 9
    with pytest.warns(cr.ChaosReconWarning, match="larger k"):
        assert np.isnan(cr.physical_modes(clvs.isel(mode=slice(7))))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"pairs": [(0, 1)]}, "no mode 0"),
        ({"pairs": [(1, 4)]}, "no mode 4"),
        ({"pairs": (1, 2)}, "list of pairs"),
        ({"pairs": "all"}, "list of pairs"),
        ({"every": 0.015}, "whole multiple"),
        ({"every": 20}, "longer than T"),
        ({"neutral": 4}, "neutral"),
        ({"T": 1e11}, "GB.*every"),
    ],
)
def test_a_bad_request_is_refused(bad, message):
    with pytest.raises(cr.InputError, match=message):
        cr.covariant_vectors(LORENZ, **{"T": 10, **bad})


def test_divergence_in_the_span_says_when():
    with pytest.raises(cr.DivergenceError, match=r"iteration 102[34]"):
        cr.covariant_vectors(cr.Map(linear, [1.0], np.array([[2.0]])), 2000)
