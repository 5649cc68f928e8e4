"""Every kind of system against every verb and command: a known value, or a refusal with a cause."""

import runpy
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import chaosrecon as cr
from chaosrecon_cli import main

TABLE = runpy.run_path(str(Path(__file__).with_name("table.py")))
KINDS, TASKS = TABLE["KINDS"], TABLE["TASKS"]
pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")


class Cell:
    """A kind of system, with its tables as files in the working folder."""

    def __init__(self, name):
        self.name, self.kind, self.system = name, KINDS[name], KINDS[name].system
        self.x, self.record, self.dt = self.kind.x[0], self.kind.record, self.kind.dt
        self.driven = {} if self.kind.drive is None else {"drive": self.kind.drive}
        self.truth = self.kind.truth(self.record.index).join(self.record.filter(["omega"]))
        tables = {"record": self.record, "first": self.record[:590], "rest": self.record[590:]}
        for stem, table in (tables | {"truth": self.truth} | self.driven).items():
            table.to_csv(f"{stem}.csv")
        # A script that made its own rule would compile everything again.
        Path("rig.py").write_text("from made_already import system")
        self.source = "rig.py"
        if name in ("network", "calibration"):
            cr.save(self.system, "saved.nc")
            self.source = "saved.nc" + " --physics rig.py" * (name == "calibration")
        self.equations = KINDS["flow"].system if name == "calibration" else self.system
        self.free = self.source + " --drive drive.csv" * bool(self.driven)

    def command(self, line, physics=None):
        result = CliRunner().invoke(main, [*shlex.split(line), "-o", "out.nc"])
        assert result.exception is None or isinstance(result.exception, SystemExit), (
            result.exception
        )
        if result.exit_code:
            raise cr.InputError(result.output)
        return cr.load("out.nc", physics)

    def follows(self, found, slack=None):
        true = self.kind.truth(found.time)
        miss = np.abs(found.state.sel(component=true.columns).values - true.values)
        # Beside a leap, the least error in time is a large one in the state.
        assert np.quantile(miss, 0.95) <= (slack or self.kind.slack)

    def estimates(self, found):
        self.follows(found, 0.02 + self.kind.slack)
        if "stderr" in found:
            assert 1e-4 < found.stderr.median() < 0.03

    def has_the_exponents(self, found, a=1.0):
        exponent = np.ravel(found.exponent)
        assert exponent[0] == pytest.approx(0, abs=0.02)
        # A network that has seen the cycle alone cannot know how that attracts.
        if self.name != "network" and a == 1:
            assert exponent[1] == pytest.approx(self.kind.second, rel=0.02)


# Each gives the call, the command, and the check on the result of either. The two slowest verbs
# are reached through their commands alone.
def trajectory(c):
    line = f"simulate {c.free} -T 10"
    # The command gives what a rig's instruments read, which is the task of `observe`.
    line = None if c.name in ("inputs", "sensors") else line
    return lambda: cr.trajectory(c.system, 10, **c.driven), line, c.follows


def observe(c):
    def call():
        run = cr.trajectory(c.system, 10, **c.driven)
        return cr.observe(run, system=c.system, observed=c.record.columns[0])

    def check(found):
        columns = [c.record.columns[0], *["omega"] * bool(c.driven)]
        assert found.component.values.tolist() == columns
        expected = c.kind.readings(found.time)[columns]
        np.testing.assert_allclose(found.state, expected, atol=2 * c.kind.slack)

    return call, f"simulate {c.free} -T 10 --observed {c.record.columns[0]}", check


def gridded(c):
    def check(found):
        uniform = found.state.sel(field="x") - np.cos(found.time)
        assert uniform.shape == (101, 2) and abs(uniform).max() < c.kind.slack

    run = cr.trajectory(c.system, 10, **c.driven)
    return lambda: cr.gridded(run), f"simulate {c.free} -T 10 --gridded", check


def lyapunovspectrum(c):
    line = f"lyap {c.free} -T 400 -k 2"
    return lambda: cr.lyapunovspectrum(c.system, 400, 2, **c.driven), line, c.has_the_exponents


def lyapunov_along(c):
    def check(found):
        exponent = found["exponent"] if hasattr(found, "data_vars") else found
        assert exponent.item() == pytest.approx(0, abs=0.03)

    line = f"lyap {c.source} --along record.csv -k 1"
    return lambda: cr.lyapunov(c.system, along=c.record), line, check


def covariant_vectors(c):
    def check(found):
        # The first vector lies along the circle, and so at a right angle to the state.
        first = found.vector.sel(mode=1).isel(lag=0, missing_dims="ignore")
        cosine = (first * found.state).sum("component") / (first**2).sum("component") ** 0.5
        assert abs(cosine).max() < 0.01 + 2 * c.kind.slack

    line = f"clv {c.free} -T 50 -k 2"
    return lambda: cr.covariant_vectors(c.system, 50, 2, **c.driven), line, check


def poincaresos(c):
    def check(found):
        assert np.diff(found.time).mean() == pytest.approx(c.kind.period, rel=0.01)
        expected = [0.5, -(0.75**0.5)]
        states = found.state.sel(component=[c.x, c.kind.y[0]])
        np.testing.assert_allclose(states - np.array(expected), 0, atol=c.kind.slack)

    return lambda: cr.poincaresos(c.system, 100, (c.x, 0.5), **c.driven), None, check


def orbitdiagram(c):
    def check(found):
        # A map's points are all its values, and a flow's are its maxima alone.
        points = found.point.max("hit") if c.name == "map" else found.point.dropna("hit")
        np.testing.assert_allclose(points / np.sqrt(found.a), 1, atol=c.kind.slack)

    return lambda: cr.orbitdiagram(c.system, {"a": [1.0, 2.0]}, c.x, T=100, **c.driven), None, check


def fixedpoints(c):
    def check(found):
        # A network that has seen the cycle alone cannot know what lies within it.
        if c.name == "network":
            assert all(abs(found.state).max("component") < 3.5) and not found.stable.any()
            return
        origin = found.isel(point=abs(found.state).sum("component").argmin("point"))
        # The delay makes no difference at the origin, where the growth is a and the turning ω.
        rate = np.exp(1 + 1j) if c.name == "map" else 1 + 1j
        assert abs(origin.state).max() < c.kind.slack and not origin.stable
        assert origin.eigenvalue[0].item() == pytest.approx(rate, abs=c.kind.slack)

    return lambda: cr.fixedpoints(c.system), None, check


def periodicorbits(c):
    def check(found):
        # The map turns by one radian, so nothing but its fixed point repeats.
        period = 1 if c.name == "map" else c.kind.period
        assert found.period.values == pytest.approx([period], rel=0.01)
        assert found.stable.item() == (c.name != "map")
        if c.name not in ("map", "network"):
            np.testing.assert_allclose(found.exponent[0, :2], [0, c.kind.second], atol=0.02)

    return None, f"orbits {c.source} --longest 7", check


def sensitivity(c):
    def call():
        # The mean of r² is a.
        return cr.sensitivity(c.system, lambda u, p, t: 2 * (u**2).mean(), "a", T=100)

    def check(found):
        assert found.trusted and found.slope.item() == pytest.approx(1, abs=0.02)

    return call, None, check


def sweep(c):
    def call():
        return cr.sweep(lambda a: cr.remake(c.system, a=a), {"a": [0.5]}, T=400, k=2, **c.driven)

    def check(found):
        second = -1.118 if c.name == "delay" else -1  # The first solves λ = −exp(−λτ).
        np.testing.assert_allclose(found.exponent, [[0, second]], atol=0.02)

    return call, f"sweep {c.free} -g a=0.5 -T 400 -k 2", check


def reconstruct(c):
    def check(found):
        assert found.settled[300:].mean() > 0.95
        c.estimates(found.isel(time=slice(300, None)))

    return lambda: cr.reconstruct(c.system, c.record), f"reconstruct {c.source} record.csv", check


def reconstruct_after(c):
    cr.save(first := cr.reconstruct(c.system, c.record[:590]), "first.nc")
    line = f"reconstruct {c.source} rest.csv --after first.nc"
    return lambda: cr.reconstruct(c.system, c.record[590:], after=first), line, c.estimates


def forecast(c):
    line = f"forecast {c.free} record.csv -T 5 --lyapunov-time 1"
    return (
        lambda: cr.forecast(c.system, c.record, 5, lyapunov_time=1, **c.driven),
        line,
        c.estimates,
    )


def evaluate(c):
    def call():
        return cr.evaluate(c.system, c.truth, observations=c.record, lyapunov_time=1)

    def check(found):
        assert found.reconstruction_error.max() < 0.05 + 0.3 * (c.name == "events")
        assert found.horizon.median() > 5

    return call, f"evaluate {c.source} truth.csv --observations record.csv --lyapunov-time 1", check


def place_sensors(c):
    def check(found):
        # Any one sensor shows a cycle's phase, and a filter averages its noise of 5% down.
        assert found.error.min() > 0 and found.error.max() < 0.05

    return lambda: cr.place_sensors(c.system, **c.driven), f"place {c.free}", check


def calibrate(c):
    def check(found):
        if c.name == "black box":  # It has no parameters, so its sensors alone are examined.
            assert found.verdict == "as given"
            return
        assert found.verdict == "adjusted" and not found.faults
        assert abs(found.parameters["a"] - 1) < 4 * found.stderr["a"] < 0.02

    guess = "-p a=1.1" * (c.name not in ("network", "black box"))
    return None, f"calibrate rig.py record.csv {guess} --no-correction -k 1", check


def fit_physics(c):
    def check(found):
        c.follows(cr.reconstruct(found, c.record).isel(time=slice(300, None)), 0.05)

    line = "train record.csv --physics rig.py --cells 16 --updates 1200 --no-calibrate"
    return None, line, check


def save(c):
    def call():
        cr.save(c.system, "again.nc")
        return cr.load("again.nc", c.equations)

    def check(found):
        runs = (cr.trajectory(one, 10).state for one in (found, c.system))
        np.testing.assert_allclose(*runs, atol=1e-9)

    return call, None, check


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("name", [pytest.param(k, marks=pytest.mark.xdist_group(k)) for k in KINDS])
def test_a_cell_gives_the_known_value_or_names_the_cause(name, task, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cell = Cell(name)
    monkeypatch.setitem(sys.modules, "made_already", types.SimpleNamespace(system=cell.equations))
    call, line, check = globals()[task.replace("(", "_").rstrip("=)")](cell)
    for way in filter(None, [call, line and (lambda: cell.command(line, cell.equations))]):
        if refusal := TABLE["refusal"](task, name):
            with pytest.raises(cr.InputError, match=refusal[0]):
                way()
        else:
            check(way())
    if line and not refusal:
        physics = ["--physics", "rig.py"] * (task == "calibrate")
        drawn = CliRunner().invoke(main, ["plot", "out.nc", *physics])
        assert drawn.exit_code == 0, drawn.output
        assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_the_manual_has_this_table():
    manual = Path(__file__).parents[2] / "docs" / "limits.md"
    assert TABLE["markdown"]() in manual.read_text(encoding="utf-8")
