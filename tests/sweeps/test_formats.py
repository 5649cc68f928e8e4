"""A store resumes in every later release, and only for its own job."""

import functools
import json
import runpy
import sys
import tarfile
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.sweeps import format1
from chaosrecon.sweeps.fingerprint import digest, fingerprint
from chaosrecon.systems.solvers.unrolled import Unrolled

STORES = Path(__file__).with_name("stores")
JOBS = {job.__name__: job for job in runpy.run_path(str(STORES / "jobs.py"))["JOBS"]}

pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")


@pytest.fixture(params=["format-1", "format-2", "format-3"])
def stores(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    python = "{}.{}".format(*sys.version_info)
    with tarfile.open(STORES / f"{request.param}.tar.xz") as archive:
        if python not in archive.getnames():
            pytest.skip("No store was written on this version of Python.")
        archive.extractall(tmp_path, filter="data")
    return tmp_path / python


@pytest.mark.parametrize("name", JOBS)
def test_the_same_job_resumes_and_another_is_refused(stores, name):
    job, store = JOBS[name], stores / name
    cells = set(store.glob("cells-*"))
    # Once as the store was found, and once as that left it.
    for _ in range(2):
        with pytest.raises(cr.InputError, match="another job"):
            job(1, store)
        job(0, store)
        assert set(store.glob("cells-*")) == cells


def test_old_cells_keep_their_results_and_new_ones_join_them(stores):
    assert JOBS["grid_values"](0, stores / "grid_values").value.values.tolist() == [[3, 4]]
    assert JOBS["fit"](0, stores / "fit").score.item() == cr.load("best.nc").score

    def scan(values):
        function = functools.partial(cr.systems.henon, b=0.3)
        return cr.sweep(function, {"a": values}, store=stores / "partial_built_in")

    result = scan([0.2, 1.4])
    assert len(list(stores.glob("partial_built_in/cells-*"))) == 2
    assert result.regime.values.tolist() == ["fixed point", "chaotic"]
    np.testing.assert_allclose(result.exponent.sel(a=1.4), [0.41922, -1.62319], atol=0.01)


def test_a_later_version_with_other_code_resumes_and_says_so(stores, monkeypatch):
    for module in ("_results", "sweeps.store"):
        monkeypatch.setattr(f"chaosrecon.{module}.__version__", "9.0")
    code = cr.fit.__code__
    monkeypatch.setattr(cr.fit, "__code__", code.replace(co_consts=("New.", *code.co_consts[1:])))
    with pytest.warns(cr.ChaosReconWarning, match=r"begun by chaosrecon 0\.\d.*this is 9\.0"):
        assert JOBS["fit"](0, stores / "fit").best.all()
    assert json.loads((stores / "fit/job.json").read_text())["chaosrecon_sweep"] == 3


def test_a_new_field_counts_only_when_it_is_set():
    def flow(**later):
        """As a later release might define it."""
        fields = {name: eqx.field(default=np.float64(0)) for name in later}
        body = {"__module__": cr.Flow.__module__, "__annotations__": dict.fromkeys(later, float)}
        system = object.__new__(type(cr.Flow)("Flow", (cr.Flow,), body | fields))
        vars(system).update(vars(cr.systems.lorenz63()), **later)
        return system

    def identities(system):
        return [fingerprint(lambda: system), *format1.jobs(lambda: system, {})]

    today = identities(cr.systems.lorenz63())
    assert identities(flow(later=np.zeros(()))) == today
    assert not any(identity in today for identity in identities(flow(later=1.0)))


def test_our_own_functions_have_names_of_their_own():
    spaces = (cr, cr.plot, cr.statistics, cr.systems)
    public = {getattr(space, name) for space in spaces for name in space.__all__}
    systems = [getattr(cr.systems, name)() for name in cr.systems.__all__]
    things = public | {system.rule for system in systems}
    assert len(set(map(digest, things))) == len(things)


def test_kuramoto_sivashinsky_is_known_by_the_parts_that_it_was_released_with():
    ours = {"__name__": "chaosrecon.systems", "Flow": cr.Flow, "Unrolled": Unrolled}
    exec(
        "class PeriodicField(Flow): pass\n"
        "class ETDRK4(Unrolled): symbols: object; flux: object\n"
        "def _symbols(points, p): pass\n"
        "def _kuramoto_sivashinsky(u, p, t): return u",
        ours,
    )
    today = cr.systems.kuramoto_sivashinsky(22, 32)
    released = ours["PeriodicField"](
        ours["_kuramoto_sivashinsky"], today.u0, today.params, dt=0.25, components=today.components
    )
    vars(released)["solver"] = ours["ETDRK4"](ours["_symbols"], jnp.square)
    assert digest(today) == digest(released) != digest(cr.systems.kuramoto_sivashinsky(23, 32))
