import functools
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chaosrecon as cr
from chaosrecon.sweeps.fingerprint import fingerprint


def logged(folder):
    """A function that logs its calls, and stops or fails at 3 while a file says so."""

    def cell(a):
        if a == 3 and (folder / "stop").exists():
            raise KeyboardInterrupt
        if a == 3 and (folder / "fail").exists():
            raise MemoryError
        with open(folder / "calls", "a") as log:
            log.write(str(a))
        curve = xr.DataArray([a, -a], {"component": ["x/y", "z"]}, attrs={"unit": "m"})
        return xr.Dataset(
            {"curve": curve, "odd": a % 2 == 1, "a/b %41": "é" * a}, attrs={"dt": 0.1}
        )

    return cell


def test_a_stopped_sweep_resumes_to_the_same_result(tmp_path):
    cell, grid = logged(tmp_path), {"a": [1, 2, 3, 4]}
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        cr.sweep(cell, grid, store=tmp_path / "cells")
    (tmp_path / "stop").unlink()
    resumed = cr.sweep(cell, grid, store=tmp_path / "cells")
    assert (tmp_path / "calls").read_text() in ("12134", "12234")  # One cell is the witness.
    xr.testing.assert_identical(resumed, cr.sweep(cell, grid))


def test_cells_are_found_by_value_and_failed_ones_are_tried_again(tmp_path):
    (tmp_path / "fail").touch()
    with pytest.warns(cr.ChaosReconWarning, match="MemoryError"):
        cr.sweep(logged(tmp_path), {"a": [1, 2, 3]}, store=tmp_path)
    (tmp_path / "fail").unlink()
    result = cr.sweep(logged(tmp_path), {"a": [5, 3, 1]}, store=tmp_path)
    assert (tmp_path / "calls").read_text() == "12153"
    assert result.curve[:, 0].values.tolist() == [5, 3, 1]


def test_a_damaged_file_is_computed_again(tmp_path):
    cr.sweep(logged(tmp_path), {"a": [1]}, store=tmp_path)
    (file,) = tmp_path.glob("cells-*.nc")
    file.write_bytes(file.read_bytes()[:200])
    with pytest.warns(cr.ChaosReconWarning, match="damaged"):
        assert cr.sweep(logged(tmp_path), {"a": [1]}, store=tmp_path).odd.item()


def test_another_job_is_refused_until_the_user_vouches_for_it(tmp_path):
    def scaled(gain):
        return lambda a: gain * a

    cr.sweep(scaled(2), {"a": [1]}, store=tmp_path)
    with pytest.raises(cr.InputError, match=r"another job.*: gain\."):
        cr.sweep(scaled(3), {"a": [1]}, store=tmp_path)
    with pytest.raises(cr.InputError, match="keyword T"):
        cr.sweep(scaled(2), {"a": [1]}, store=tmp_path, T=9)
    (tmp_path / "job.json").unlink()
    assert cr.sweep(scaled(3), {"a": [1]}, store=tmp_path).value.item() == 2


def test_a_function_may_change_what_it_closes_over(tmp_path):
    calls = []
    for _ in range(2):
        cr.sweep(lambda a: calls.append(a) or a, {"a": [1, 2]}, store=tmp_path)
    assert calls in ([1, 2, 1], [1, 2, 2])


def test_a_foreign_job_file_is_left_alone(tmp_path):
    (tmp_path / "job.json").write_text("[1]")
    with pytest.raises(cr.InputError, match="another folder"):
        cr.sweep(lambda a: a, {"a": [1]}, store=tmp_path)
    assert (tmp_path / "job.json").read_text() == "[1]"


class Holder:
    def __init__(self, value):
        self.value = value


def defined(source):
    scope = {}
    exec(source, scope)
    return scope["cell"]


@pytest.mark.parametrize(
    "make",
    [
        lambda n: np.r_[np.zeros(5000), n, np.zeros(5000)],
        lambda n: xr.Dataset({"state": ("time", [0, 1])}, attrs={"dt": n}),
        lambda n: pd.DataFrame({"x": [0, n]}),
        lambda n: {"settings": [{n}]},
        lambda n: Holder(n),
        lambda n: np.random.default_rng(n),
        lambda n: functools.partial(pow, n),
        lambda n: cr.systems.lorenz63(rho=n),
        lambda n: cr.systems.lorenz63(dt=n),
        lambda n: cr.Map(lambda u, p, t: n * u, 1),
        lambda n: defined(f"GAIN = {n}\ndef inner(): return GAIN\ndef cell(a): return inner()"),
        lambda n: defined(f"def cell(a, gain={n}): return gain"),
        lambda n: defined(f"import jax\n@jax.jit\ndef cell(a): return a ** {n}"),
        lambda n: defined(f"import equinox\n@equinox.filter_jit\ndef cell(a): return a ** {n}"),
        lambda n: defined(f"class cell:\n def gain(self): return {n}"),
    ],
)
def test_a_job_is_known_by_everything_it_uses(make):
    def using(thing):
        return fingerprint(lambda a: (a, thing))

    assert using(make(1)) == using(make(1)) != using(make(2))


SCRIPT = """
import os, signal, sys
import chaosrecon as cr

system = cr.Map(lambda u, p, n: p["r"] * u, 1, {"r": 2})

def cell(a):
    if a == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    print(a, end=" ", flush=True)
    return a * system.params["r"] + (str(a) in {"x", "y", "z"})

print(cr.sweep(cell, {"a": [1, 2, 3]}, store="cells").value.values.tolist())
"""


def test_a_killed_script_resumes_in_a_new_process_after_a_comment_is_added(tmp_path):
    def run(script, fatal):
        (tmp_path / "scan.py").write_text(script)
        env = {**os.environ, "PYTHONHASHSEED": fatal}
        command = [sys.executable, "scan.py", fatal]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    assert run(SCRIPT, "3").returncode == -signal.SIGKILL
    assert run("# A comment.\n" + SCRIPT, "9").stdout[2:] == "3 [2.0, 4.0, 6.0]\n"
