"""A store gives no stale cell, even where the job's digest cannot see what has changed."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def values(function, **keywords):
    return cr.sweep(function, {"a": [1, 2, 3]}, store="store", **keywords).value.values.tolist()


@pytest.mark.parametrize("changed", [1, 2, 3])
@pytest.mark.parametrize("threads", [False, True])
def test_a_cell_whose_own_file_has_changed_is_computed_again(changed, threads):
    def level(a):
        return np.loadtxt(f"{a}.txt")

    for a in (1, 2, 3):
        np.savetxt(f"{a}.txt", [a])
    with ThreadPoolExecutor(2) as pool:
        assert values(level, executor=pool if threads else None) == [1, 2, 3]
    np.savetxt(f"{changed}.txt", [9])
    with pytest.warns(cr.ChaosReconWarning, match="computed again"):
        assert values(level) == [9 if a == changed else a for a in (1, 2, 3)]


def test_the_witness_sees_what_no_digest_can_and_nothing_is_lost(monkeypatch, tmp_path):
    def scaled(a):
        from os import environ

        return a * float(environ["GAIN"])

    monkeypatch.setenv("GAIN", "1")
    assert values(scaled) == [1, 2, 3]
    monkeypatch.setenv("GAIN", "2")
    with pytest.warns(cr.ChaosReconWarning, match="no longer comes out"):
        assert values(scaled) == [2, 4, 6]
    assert values(scaled) == [2, 4, 6]
    assert len(list(tmp_path.glob("store/*cells-*"))) == 6


def test_a_scan_of_forced_chaos_is_kept_until_a_hidden_parameter_moves(monkeypatch, tmp_path):
    duffing = cr.Flow(
        lambda u, p, t: [u[1], u[0] - u[0] ** 3 - p["d"] * u[1] + p["f"] * jnp.cos(t)],
        [0.1, 0], {"d": 0.25, "f": 0.3}, dt=0.1,
    )  # fmt: skip

    def scan():
        def system(f):
            return cr.remake(duffing, f=f, d=float(os.getenv("DAMPING")))

        return cr.sweep(system, {"f": [0.3, 0.1, 0.4]}, T=2000, store="store").exponent.sum("mode")

    for damping in (0.25, 0.25):
        monkeypatch.setenv("DAMPING", str(damping))
        np.testing.assert_allclose(scan(), -damping, atol=1e-4)
    assert len(list(tmp_path.glob("store/*cells-*"))) == 1
    monkeypatch.setenv("DAMPING", "0.251")
    with pytest.warns(cr.ChaosReconWarning, match="no longer comes out"):
        np.testing.assert_allclose(scan(), -0.251, atol=1e-4)


def test_under_another_python_a_job_is_known_by_its_source(tmp_path):
    def double(a):
        return 2 * a

    def another_python():
        manifest = json.loads((tmp_path / "store/job.json").read_text())
        manifest |= {"python": "3.0", "jobs": [{"its code": "other bytecode"}]}
        (tmp_path / "store/job.json").write_text(json.dumps(manifest))

    values(double)
    another_python()
    assert values(double) == [2, 4, 6] and len(list(tmp_path.glob("store/*cells-*"))) == 3
    another_python()
    with pytest.raises(cr.InputError, match="another job"):
        values(lambda a: 2 * a + (a == 3))


def test_a_file_that_the_cell_wrote_itself_does_not_make_it_stale(tmp_path):
    def through_a_file(a):
        cr.write(cr.observe([a, 0.0]), "scratch.csv")
        return cr.read("scratch.csv").state.sum().item()

    assert values(through_a_file) == values(through_a_file) == [1, 2, 3]
    assert len(list(tmp_path.glob("store/*cells-*"))) == 3
