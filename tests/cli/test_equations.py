"""Commands on built-in equations and on a user's own."""

import io
import math
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chaosrecon as cr
from chaosrecon_cli.equations import BUILT_INS, built_in

OWN = """
import jax.numpy as jnp
import chaosrecon as cr

print("loading")

def rule(u, p, n):
    return jnp.stack([p["a"] * u[0], 0.25 * u[1]])

system = cr.Map(rule, [1, 1], {"a": 0.5}, components=["=x", "\\x1b[2Jy"])

def make(start=1.0):
    return cr.remake(system, [start, 1])

def broken():
    return 1 / 0

if __name__ == "__main__":
    raise SystemExit("not for importing")
"""


@pytest.fixture(autouse=True)
def own(here):
    (here / "own.py").write_text(OWN)
    (here / "bad.py").write_text("x = 1\ny = (")


def test_every_built_in_has_a_name():
    assert {built_in(name) for name in BUILT_INS} == set(cr.systems.__all__)
    assert built_in("Lorenz-63") == "lorenz63"


def test_the_table_holds_the_spectrum_and_what_follows_from_it(shell, here):
    text = shell("lyap lorenz63 -T 3000 -o out.nc --plot out.png").stdout
    rows = np.array(re.findall(r"λ\d +(\S+) +± +(\S+)\n", text), dtype=float)
    np.testing.assert_allclose(rows[:, 0], [0.9056, 0, -14.5723], atol=0.02)
    assert re.search(
        r"nats per time unit.*chaotic.*D_KY +2\.06.*time +1\.1\d* time units", text, re.S
    )
    saved = xr.load_dataset("out.nc")
    np.testing.assert_allclose(rows, np.transpose([saved.exponent, saved.stderr]), atol=1e-4)
    assert (here / "out.png").read_bytes().startswith(b"\x89PNG")


def test_doubt_is_marked_and_explained_once(shell):
    result = shell("lyap lorenz63 -T 2")
    assert re.search(r"λ1 .* not trusted", result.stdout)
    assert result.output.count("has not converged") == 1


def test_json_is_strict_and_alone_on_standard_output(shell):
    found = shell.json("lyap own.py:system -p a=1/2 -T 50")
    assert found["exponent"] == pytest.approx([math.log(0.5), math.log(0.25)])
    assert (found["trusted"], len(found["stderr"])) == ([True, True], 2)
    assert (found["lyapunov_time"], found["time_unit"]) == (None, "iteration")


def test_parameters_reach_a_function_and_what_it_returns(shell):
    found = shell.json("simulate own.py:make -p start=8 -p a=3 -T 2")
    assert found["state"] == [[8, 1], [24, 0.25], [72, 0.0625]]
    assert shell.json("simulate own.py --u0 2,-4 -T 1")["state"] == [[2, -4], [1, -1]]
    found = shell.json("simulate lorenz96 -p dim=5 -p forcing=2 --u0 2,2,2,2,2 --dt 0.5 -T 1")
    assert (found["time"], found["state"]) == ([0, 0.5, 1], [[2] * 5] * 3)


def test_a_printed_series_is_csv_with_harmless_labels(shell):
    table = pd.read_csv(io.StringIO(shell("simulate own.py:system -T 2").stdout))
    assert table.columns.tolist() == ["time (iteration)", "'=x", "\\x1b[2Jy"]
    assert table["'=x"].tolist() == [1, 0.5, 0.25]
    assert "\\x1b[2Jy" in shell("lyap own.py:system -T 50").stdout


@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_a_simulation_reads_back_as_the_library_makes_it(shell, name):
    shell(f"simulate lorenz63 -T 4 --sample-dt 0.02 --hidden 1 --noise 0.1 --seed 3 -o {name}")
    run = cr.trajectory(cr.systems.lorenz63(), 4, sample_dt=0.02)
    xr.testing.assert_equal(cr.read(name), cr.observe(run, hidden="y", noise=0.1, seed=3))


def test_the_angle_between_the_vectors_of_a_shear_is_45_degrees(shell, here):
    # The eigenvectors of [[1/2, -1/4], [0, 1/4]] are (1, 0) and (1, 1).
    (here / "shear.py").write_text(OWN.replace('p["a"] * u[0]', 'p["a"] * u[0] - 0.25 * u[1]'))
    text = shell("clv shear.py -T 50 -o vectors.nc --plot angles.png").stdout
    assert re.search(r"1 \| 2 +45.00 +45.00", text)
    vectors = abs(xr.load_dataset("vectors.nc").vector.isel(time=0))
    np.testing.assert_allclose(vectors, [[1, 0], [0.5**0.5] * 2], atol=1e-6)
    found = shell.json("clv shear.py -T 50 --pair 1,2-2 --angles-only -o angles.nc")
    assert (found["pair"], found["mean_angle"]) == (["1 | 2"], [pytest.approx(45)])
    assert "vector" not in xr.load_dataset("angles.nc")


def test_a_scan_flags_the_cell_that_fails_and_resumes(shell, here):
    line = "sweep logistic -g r=2.5:5.5:3 --u0 0.3 -T 20000 --store kept"
    result = shell(f"{line} -o scan.csv --plot scan.png")
    scan = pd.read_csv("scan.csv")
    np.testing.assert_allclose(scan.exponent, [-math.log(2), math.log(2), np.nan], atol=0.01)
    assert re.search(r"5\.5 .* failed: .*diverged", result.stdout)
    kept = {path: path.stat().st_mtime_ns for path in (here / "kept").glob("*.nc")}
    assert shell.json(line)["exponent"] == [[x] for x in scan.exponent[:2]] + [[None]]
    assert kept and kept == {path: path.stat().st_mtime_ns for path in (here / "kept").glob("*.nc")}


def test_a_scan_of_own_equations_runs_on_a_dask_cluster(shell):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        address = cluster.scheduler_address
        found = shell.json(f"sweep own.py:make -g a=0.4,0.8 -T 50 --scheduler {address}")
    np.testing.assert_allclose(found["exponent"], np.log([[0.4, 0.25], [0.8, 0.25]]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lyap", "Missing argument"),
        ("lyap lorenz", "Did you mean lorenz63 or lorenz96"),
        ("lyap none.csv", "no file none.csv"),
        ("lyap lorenz63 henon", "--physics"),
        ("lyap lorenz63 -T nan", "above zero"),
        ("lyap lorenz63 -k 4", "k"),
        ("lyap lorenz63 -p rho", "name=value"),
        ("lyap lorenz63 -p rho=2,5", "decimal point"),
        ("lyap lorenz63 -p rho=high", "rho must be one finite number"),
        ("lyap lorenz96 -p F=8", "dim, forcing, dt"),
        ("lyap lorenz63 --no-replay", "does not apply to equations"),
        ("lyap lorenz63 --u0 1,2", "needs 3"),
        ("lyap henon --dt 0.1", "map"),
        ("lyap none.py:system", "no file none.py"),
        ("lyap own.py:other", "It has system, rule, make, broken"),
        ("lyap own.py:rule", r"chaosrecon.Flow\(rule"),
        ("lyap own.py:broken", "line 16: ZeroDivisionError"),
        ("lyap bad.py:system", "line 2: SyntaxError"),
        ("simulate henon -p a=3 -T 100", "diverged at iteration"),
        ("simulate lorenz63 --hidden w -T 1e7", "x, y, z"),
        ("simulate lorenz63 -T 1e13", "GB of memory"),
        ("clv lorenz63 --pair 1", "A,B"),
        ("clv lorenz63 --pair 1,4", "from 1 to 3"),
        ("train lorenz63 -o model.nc", "simulate"),
        ("forecast lorenz63 own.py -T 1", "not a file of measurements"),
        ("sweep lorenz63 -g rho=1:2", "FIRST:LAST:COUNT"),
        ("sweep lorenz63 -g rho=1,2 -p rho=3", "both fixed and on the grid"),
        ("sweep lorenz63 -g r=1,2", "no parameter 'r'"),
        ("sweep lorenz63 -g rho=1,2 --best model.nc", "--best does not apply"),
    ],
)
def test_a_mistake_is_one_line_with_its_remedy(shell, line, message):
    assert re.search(message, shell.error(line))


def test_a_delay_and_the_clock_are_parameters(shell):
    text = shell("simulate mackey-glass -T 2 --u0 1 -p tau=2.2 -p gamma=0 -p t0=3").stdout
    table = pd.read_csv(io.StringIO(text))
    # Until the delay is over, x′ = 0.2 / 2.
    np.testing.assert_allclose(table["x"], 1 + 0.1 * (table["time"] - 3))
    assert table["time"].iloc[-1] == 5
