"""The README and the tutorials run as written, with shorter training."""

import functools
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import chaosrecon as cr
from chaosrecon_cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(python|sh)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a page's blocks in order; gives its variables and what its commands printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(page, **smaller):
        monkeypatch.setattr(cr, "fit", functools.partial(cr.fit, **smaller))
        names, printed = {}, []
        for language, title, code in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
            if title:
                Path(title).write_text(code, encoding="utf-8")
                monkeypatch.delitem(sys.modules, Path(title).stem, raising=False)
            elif language == "python":
                exec(code, names)
            else:
                for line in re.findall(r"^chaosrecon (.*)", code, re.M):
                    result = CliRunner().invoke(main, shlex.split(line, comments=True))
                    assert result.exit_code == 0, result.output
                    printed.append(result.stdout)
        return names, printed

    return run


def test_every_example_is_a_whole_program(tmp_path):
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        blocks = re.findall(r"^```py.*?\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
        for number, code in enumerate(blocks):
            name = f"{page.parent.name}_{page.stem}_{number}.py"
            (tmp_path / name).write_text(code, encoding="utf-8")
    assert len(list(tmp_path.iterdir())) > 40
    # This is ruff's rule against names that are not defined.
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_readme(follow):
    names, _ = follow("README.md")
    assert names["full"].component.values.tolist() == ["x", "y", "z"]
    assert names["spectrum"].exponent[0] == pytest.approx(0.906, rel=0.03)


@pytest.mark.slow
def test_the_page_on_short_records(follow):
    names, _ = follow("docs/short-records.md")
    found = names["found"]
    for name, true in {"ka": 1.1, "ke": 0.18, "V": 4}.items():
        assert abs(found.parameters[name] - true) < 3 * found.stderr[name] < 0.5 * true


@pytest.mark.slow
def test_the_tutorial_on_equations(follow):
    names, printed = follow("docs/tutorials/equations.md")
    ikeda = cr.lyapunovspectrum(cr.Map(names["ikeda"], 0j))
    assert ikeda.exponent.values == pytest.approx([0.51, -0.72], abs=0.006)
    delayed = cr.lyapunovspectrum(names["delayed"], k=3)
    assert delayed.exponent.values == pytest.approx([0.0052, 0, -0.039], abs=4e-4)
    assert names["second"].time[0] == pytest.approx(10)
    assert "chaotic" in printed[0]
    assert "periodic" in printed[1]
    assert names["spectrum"].exponent.sum() == pytest.approx(-0.25, abs=1e-4)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_the_tutorial_on_measurements(follow, capsys):
    names, printed = follow("docs/tutorials/measurements.md", updates=3000)
    assert "The record is chaotic" in printed[1]
    found = names["spectrum"]
    assert found.trusted.values.tolist() == [True, True, False, False]
    assert abs(found.exponent[0] - 0.906) < 3 * found.stderr[0] < 0.3
    assert found.kaplanyorke_low <= 2.06 <= found.kaplanyorke_high
    assert names["ahead"].lead[-1] == pytest.approx(5)
    assert "no better than a linear one" in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorial_on_discovery(follow):
    names, printed = follow("docs/tutorials/discovery.md")
    found = names["spectrum"]
    assert "chaotic" in printed[1] and names["found"].terms.sizes["term"] <= 9
    assert found.trusted.all() and found.exponent[[0, 2]].values == pytest.approx(
        [0.906, -14.57], rel=0.03
    )
    assert names["full"].component.values.tolist() == ["x", "h1", "h2"]


@pytest.mark.slow
def test_the_tutorial_on_hidden_variables(follow):
    names, printed = follow("docs/tutorials/hidden-variables.md", updates=1600)
    assert names["model"].parameters["rho"] == pytest.approx(28, abs=0.5)
    assert names["error"][names["found"].settled].std() < 0.5
    assert "chaotic" in printed[-1]


@pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_the_tutorial_on_rough_equations(follow):
    names, _ = follow("docs/tutorials/rough-equations.md")
    assert names["found"].verdict == "corrected"
    found, [drag] = names["found"], names["found"].terms.to_dataframe().itertuples()
    assert (drag.equation, drag.formula) == ("v", "v*abs(v)")
    assert abs(drag.coefficient + 0.15) < 3 * drag.stderr < 0.01
    assert abs(found.parameters["friction"] - 0.15) < 3 * found.stderr["friction"] < 0.01
    assert names["inside"].mean() > 0.85 and names["full"].stderr.median() < 0.005
    leading, true = names["spectrum"].isel(mode=0), cr.lyapunov(names["world"])
    assert leading.trusted and abs(leading.exponent - true) < 3 * leading.stderr


@pytest.mark.slow
def test_the_page_on_instruments(follow):
    names, _ = follow("docs/instruments.md")
    probe = names["found"].sensors["volts"]
    assert probe.gain == pytest.approx(0.1, abs=4 * probe.stderr["gain"])
    assert probe.stderr["gain"] < 0.002
    assert names["spectrum"].exponent.sum() == pytest.approx(-0.3, abs=1e-4)


@pytest.mark.slow
def test_the_pages_on_events_noise_and_records(follow):
    impacts, noisy, along = (follow(f"docs/{page}.md")[0] for page in ("events", "noise", "along"))
    assert impacts["spectrum"].exponent.values == pytest.approx([0.145, -0.354], abs=0.008)
    assert noisy["spectrum"].exponent.item() == pytest.approx(-1.75, abs=0.02)
    # The caption says that growth is fastest near the origin.
    assert abs(along["clvs"].state.sel(time=along["worst"], component="x")) < 5


@pytest.mark.slow
def test_the_demo_does_not_credit_an_untrained_model_with_the_true_spectrum(follow):
    result = CliRunner().invoke(main, ["demo", "--updates", "100"])
    assert result.exit_code == 0, result.output
    rows = re.findall(r"^λ\d+ +(\S+) ± \S+ +(\S+) ± \S+ +(.*)$", result.stdout, re.M)
    learned, true = ([float(row[i]) for row in rows] for i in (0, 1))
    # Lorenz-96 contracts at one unit a site; after 100 updates the model still comes to rest.
    assert sum(true) == pytest.approx(-10, abs=0.02)
    assert max(learned) < 0
    assert [row[2] for row in rows] == ["not trusted"] * 10
    assert re.search(r"^Positive exponents +0 \(truly 3\)$", result.stdout, re.M)
    error = re.search(r"^Error of λ1 +(\S+)%", result.stdout, re.M)
    assert float(error[1]) == pytest.approx(100 * (1 - learned[0] / true[0]), rel=0.01)
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_demo_finds_the_positive_exponents_and_the_hidden_variables(follow):
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 0, result.output
    assert re.search(r"^Positive exponents +3 \(truly 3\)$", result.stdout, re.M)
    for label in ("Error of λ1", "Reconstruction error"):
        assert float(re.search(rf"^{label} +(\S+)%", result.stdout, re.M)[1]) < 5


@pytest.mark.slow
def test_the_page_on_surrogates(follow):
    names, _ = follow("docs/surrogates.md")
    assert names["scores"].horizon.mean() > 5
    assert names["spectrum"].trusted[:2].all() and not names["spectrum"].trusted[3:].any()
    assert isinstance(names["failure"], AssertionError)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_the_pages_on_diagrams_and_live_data(follow):
    drawn, live = (follow(f"docs/{page}.md")[0] for page in ("diagrams", "live"))
    assert drawn["scan"].regime.sel(c=[2.5, 5.7], method="nearest").values.tolist() == [
        "periodic",
        "chaotic",
    ]
    worst = drawn["clvs"].state[drawn["rates"].sel(mode=1).argmax("time")]
    assert abs(worst.sel(component="x")) < 3 and worst.sel(component="z") < 15
    true = live["truth"].state[3200:3800]
    assert ((live["low"].values < true) & (true < live["high"].values)).mean() > 0.7
    assert (live["high"] - live["low"])[0].max() < 0.3


@pytest.mark.slow
def test_the_pages_on_orbits_slopes_and_black_boxes(follow):
    orbits, slopes, box = (
        follow(f"docs/{p}.md")[0] for p in ("orbits", "sensitivity", "black-box")
    )
    assert orbits["cycles"].period.values == pytest.approx([1.5587, 2.3059, 2.3059], abs=1e-4)
    assert slopes["found"].slope.values == pytest.approx([1.0, -1.66], rel=0.02)
    assert box["ahead"].sizes["time"] == 10


@pytest.mark.slow
def test_the_pages_on_the_filter_and_on_statistics(follow):
    names, _ = follow("docs/filter.md")
    error = (names["full"].state - names["truth"].state.values)[names["full"].settled]
    assert (error.std("time") < 0.02 * names["truth"].state.std("time")).all()
    assert follow("docs/statistics.md")[0]["other"].sizes["time"] > 1000


@pytest.mark.slow
def test_the_page_on_calibration(follow):
    names, _ = follow("docs/calibration.md")
    assert names["found"].terms.formula.values.tolist() == ["x*y**2"]


@pytest.mark.slow
def test_the_page_on_influenza(follow):
    found = follow("docs/rigs/influenza.md")[0]["found"]
    assert found.parameters == pytest.approx({"b": 1.67, "g": 0.443}, abs=0.01)
    assert 0.03 < found.stderr["b"] < 0.1
