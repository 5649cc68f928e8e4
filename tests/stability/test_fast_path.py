"""The packed, fused loop gives what plain `jvp` gives, whatever the rule is made of."""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import scheduling_groups

import chaosrecon as cr
from chaosrecon.stability.benettin import benettin, runs, tangents
from chaosrecon.xla import fusion, probe

SIZE = 12
RNG = np.random.default_rng(0)
MATRIX, TABLE = RNG.normal(size=(SIZE, SIZE)) / 4, RNG.normal(size=5000)
LATTICE = cr.Map(lambda u, p, n: jnp.sin(3 * u) + jnp.roll(u, 1) / 5, TABLE[:6])


def stencils(u, p, t):
    ring, grid = jnp.concatenate([u[-2:], u, u[:1]]), u.reshape(3, 4)
    shifts = jnp.roll(u, 5) * jnp.roll(u, -1) + jnp.roll(jnp.roll(u, 2), 1) + jnp.tile(u[:6], 2)
    joins = jnp.concatenate([u[3:], u[:2], u[7:8]]) + jnp.concatenate([u, u])[7:19] + u[::-1]
    plane = jnp.roll(grid, 1, 0) * jnp.roll(grid, 1, 1) + grid.T.reshape(3, 4)
    edges = jnp.pad(u[1:-1], 1, constant_values=2.0) + jnp.repeat(u[::2], 2)
    return p["a"] * (ring[3:] * ring[:-3] + shifts + joins + plane.ravel() + edges) / 9


def functions(u, p, t):
    smooth = jnp.sin(u) ** 3 + jnp.exp(-u * u) / (2 + jnp.cos(u + t)) + jnp.arctan2(u, p["a"])
    kinked = jnp.where(u > 0, jnp.sqrt(u), jnp.maximum(u, -0.3)) + jnp.abs(u) + u % 0.7
    special = jax.nn.softplus(u) + jax.nn.relu(u) + jnp.clip(u, -0.2, 0.4) + (2 + u * u) ** p["a"]
    flat = jnp.floor(3 * u) + (u > 0) + jax.lax.stop_gradient(u) * u + 0 * p["unused"]
    return (smooth + kinked + special + flat) / 9


def indexing(u, p, t):
    x, y, *_ = u
    picked = u[np.arange(SIZE) ** 2 % SIZE] + u[jnp.argmax(u)] + jnp.asarray(TABLE)[t + 7]
    reduced = u.mean() + u.max() + jnp.linalg.norm(u) + jnp.stack([x * y, p["a"], 1.0] * 4)
    return (picked + reduced) / 9


def libraries(u, p, t):
    modes = jnp.fft.rfft(u)
    spectral = jnp.fft.irfft(1j * modes * modes.conj() + jnp.abs(modes) * p["a"], SIZE)
    return (MATRIX @ u + jnp.sort(u) + u.at[2].add(u[0] ** 2) + jnp.cumsum(u) + spectral) / 19


def branching(u, p, t):
    return jax.lax.cond(u[0] > 0, jnp.sin, lambda v: p["a"] * v * v, u)


def constant(u, p, t):
    return jnp.ones(SIZE)


@pytest.mark.parametrize(
    ("rule", "members", "k"),
    [(rule, 1, 9) for rule in (stencils, functions, indexing, libraries, branching, constant)]
    + [(rule, 3, 2) for rule in (stencils, functions, indexing, libraries)]
    + [(indexing, 1, 2), (stencils, 1, 30)],
)
def test_the_fast_loop_equals_jvp(rule, members, k):
    rng = np.random.default_rng(1)
    systems = [
        cr.Map(rule, rng.normal(size=SIZE) / 2, {"a": rng.uniform(0.5, 1), "unused": 1.0})
        for _ in range(members)
    ]
    stacked = jax.tree.map(lambda *x: np.stack(x) if eqx.is_array(x[0]) else x[0], *systems)
    vectors = rng.normal(size=(members, SIZE, k))
    with jax.enable_x64(True):
        fast = fusion.Kernel(tangents.advance_tangents)
        u, moved = fast(stacked, stacked.u0, vectors, np.array(3), np.array(2))
        assert not fast.refused
        step = eqx.filter_jit(cr.System.tangent_step)
        for i, system in enumerate(systems):
            pair = step(system, *step(system, system.u0, vectors[i], np.array(3.0)), np.array(4.0))
            np.testing.assert_allclose(u[i], pair[0], rtol=1e-11, atol=1e-13)
            np.testing.assert_allclose(moved[i], pair[1], rtol=1e-10, atol=1e-12)


def stack_of_one(system):
    return jax.tree.map(lambda x: x[None] if eqx.is_array(x) else x, system)


def test_a_kernel_large_enough_for_threads_and_tiles_equals_the_jacobian_by_hand():
    system = cr.Map(lambda u, p, n: jnp.sin(jnp.roll(u, 1)) * jnp.exp(-u * u), TABLE[:1200])
    u, vectors = system.u0[:, None], RNG.normal(size=(1200, 45))
    stacked, fast = stack_of_one(system), fusion.Kernel(tangents.advance_tangents)
    with jax.enable_x64(True):
        found = fast(stacked, stacked.u0, vectors[None], np.array(0), np.array(3))[1]
    for _ in range(3):
        left, bell = np.roll(u, 1), np.exp(-u * u)
        vectors = bell * (np.cos(left) * np.roll(vectors, 1, 0) - 2 * u * np.sin(left) * vectors)
        u = np.sin(left) * bell
    np.testing.assert_allclose(found[0], vectors, atol=1e-12)
    assert not fast.refused


def test_steps_in_fourier_modes_equal_jvp():
    system = cr.systems.kuramoto_sivashinsky(length=22, points=16)
    stacked, fast = stack_of_one(system), fusion.Kernel(tangents.advance_tangents)
    arguments = stacked, stacked.u0, RNG.normal(size=(1, 16, 3)), np.array(0), np.array(5)
    with jax.enable_x64(True):
        for found, expected in zip(fast(*arguments), fast.plain(*arguments), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-12)
    assert not fast.refused


@pytest.fixture
def spectrum(monkeypatch):
    """A short run on a new kernel, since rounding soon makes another orbit of a chaotic one."""

    def run():
        kernel = fusion.Kernel(benettin.propagate.__wrapped__)
        monkeypatch.setattr(runs, "propagate", kernel)
        with pytest.warns(cr.ChaosReconWarning) as caught:
            found = cr.lyapunovspectrum(LATTICE, 12, transient=0)
        failed = any("fast path failed" in str(one.message) for one in caught)
        return found.running, found.attrs["path"] + ", with a warning" * failed

    return run


def test_the_fast_path_is_taken_unless_it_is_turned_off(spectrum, monkeypatch):
    used = []

    def spy(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: used.append(name) or original(*a, **k))

    spy(tangents, "evaluate")
    spy(scheduling_groups, "xla_metadata_call")
    fast, path = spectrum()
    assert set(used) == {"evaluate", "xla_metadata_call"} and path == "fast"
    used.clear()
    monkeypatch.setenv("CHAOSRECON_FAST_PATH", "0")
    plain, path = spectrum()
    np.testing.assert_allclose(plain, fast, atol=1e-9)
    assert not used and path == "plain"


@pytest.mark.parametrize("broken", ["compiler", "packing"])
def test_a_failure_on_the_fast_path_gives_the_same_spectrum(broken, spectrum, monkeypatch):
    with pytest.warns(cr.ChaosReconWarning):
        fast = cr.lyapunovspectrum(LATTICE, 12, transient=0).running
    if broken == "compiler":
        monkeypatch.setattr(fusion, "_OPTIONS", {"xla_no_such_option": True})
    else:
        monkeypatch.setattr(tangents, "evaluate", None)
    plain, path = spectrum()
    assert path == "plain, with a warning"
    np.testing.assert_allclose(plain, fast, atol=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It moves the cache folder in Linux's way.")
def test_an_untested_jax_is_tried_once_in_another_process(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    is_safe = probe.is_safe.__wrapped__
    assert is_safe("9.1.0")
    monkeypatch.setattr(probe, "_TRIAL", "import os; os.abort()")
    assert is_safe("9.1.0")
    with pytest.warns(cr.ChaosReconWarning, match="does not work on JAX 9.2"):
        assert not is_safe("9.2.0")


@pytest.mark.parametrize("shape", [(5, 3), (60, 30)])
def test_both_factorisations_are_qr(shape):
    matrix = RNG.normal(size=shape) * np.logspace(0, -6, shape[1])
    with jax.enable_x64(True):
        q, r = map(np.asarray, jax.jit(tangents.factorise)(matrix))
    expected = np.linalg.qr(matrix, mode="r")
    np.testing.assert_allclose(r, expected * np.sign(np.diag(expected))[:, None], rtol=1e-8)
    np.testing.assert_allclose(q @ r, matrix, atol=1e-14)
