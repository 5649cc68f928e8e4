"""Short records, replicates, known starts, priors, counts and proportional noise."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import chaosrecon as cr
from chaosrecon_cli import main

DECAY = cr.Flow(lambda u, p, t: -p["k"] * u, [5.0], {"k": 0.4}, dt=0.1, components=["c"])
TIME = 0.3 * np.arange(1, 17)
CURVE = 5 * np.exp(-0.5 * TIME)


def normal(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def table(time, c):
    return pd.DataFrame({"time": time, "c": c})


RECORD = table(TIME, CURVE + 0.2 * normal(16))


def least_squares_error(time, noise):
    """Of k, with the start known."""
    return noise / np.linalg.norm(time * 5 * np.exp(-0.5 * time))


@pytest.fixture(scope="module")
def found():
    return cr.calibrate(DECAY, RECORD, start={"c": 5})


def test_a_short_record_gives_the_estimate_and_the_error_of_least_squares(found):
    error = least_squares_error(TIME, 0.2)
    assert found.verdict == "adjusted" and "as declared" in found.rivals.explanation.item(0)
    assert found.rivals.probability.sum() == pytest.approx(1)
    assert abs(found.parameters["k"] - 0.5) < 3 * error
    assert 0.7 * error < found.stderr["k"] < 1.7 * error


def test_its_states_and_its_forecast_remember_the_start(found):
    for result in cr.reconstruct(found, RECORD), cr.forecast(found, RECORD, 3):
        time = result.time.values
        curve = 5 * np.exp(-found.parameters["k"] * time)
        assert result.state.values[:, 0] == pytest.approx(curve, rel=1e-4)
        ratio = result.stderr.values[:, 0] / (time * curve * found.stderr["k"])
        assert 0.7 < ratio.min() <= ratio.max() < 1.7


def test_its_exponent_carries_the_parameters_error(found):
    top = cr.lyapunov(found)
    assert float(top) == pytest.approx(-found.parameters["k"], abs=found.stderr["k"])
    assert 0.5 < top.stderr / found.stderr["k"] < 2


def test_it_is_saved_whole(found, tmp_path):
    cr.save(found, tmp_path / "found.nc")
    loaded = cr.load(tmp_path / "found.nc", physics=DECAY)
    assert str(loaded) == str(found) and loaded.draws().identical(found.draws())
    assert loaded.log_evidence == found.log_evidence
    assert cr.reconstruct(loaded, RECORD).equals(cr.reconstruct(found, RECORD))


def test_another_record_has_its_own_start_and_the_calibrations_rate(found):
    other = cr.reconstruct(found, table(TIME, 3 * CURVE + 0.2 * normal(16, 1)))
    assert (np.abs(other.state[:, 0] - 3 * CURVE) < 3.5 * other.stderr[:, 0]).all()
    assert other.stderr.max() < 0.3


def test_replicates_narrow_the_error_and_give_one_row_for_each_time():
    time = np.repeat(TIME[::3], 2)
    record = table(time, 5 * np.exp(-0.5 * time) + 0.05 * normal(12))
    found, error = cr.calibrate(DECAY, record, start={"c": 5}), least_squares_error(time, 0.05)
    assert abs(found.parameters["k"] - 0.5) < 3 * error
    assert 0.6 * error < found.stderr["k"] < 2 * error
    means = record.groupby("time").c.mean().values
    assert cr.reconstruct(found, record).reading.values[:, 0] == pytest.approx(means)


def test_a_coarse_clock_is_not_taken_for_replicates():
    time = 0.02 * np.arange(200)
    with pytest.raises(cr.InputError, match="Time repeats"):
        cr.calibrate(DECAY, table(np.floor(10 * time + 1e-9) / 10, 5 * np.exp(-0.5 * time)))


def test_proportional_noise_is_found_and_gives_the_line_through_the_logarithms():
    time = 0.2 * np.arange(120)
    logs = np.log(5) - 0.5 * time + 0.05 * normal(120)
    found, line = cr.calibrate(DECAY, table(time, np.exp(logs))), stats.linregress(time, logs)
    assert "proportional" in found.rivals.explanation.item(0)
    assert found.parameters["k"] == pytest.approx(-line.slope, abs=0.3 * line.stderr)
    assert found.stderr["k"] == pytest.approx(line.stderr, rel=0.35)


def test_a_zero_is_a_count_and_the_error_is_poissons():
    means = 40 * np.exp(-0.5 * 2 * TIME)
    counts = np.random.default_rng(0).poisson(means)
    found = cr.calibrate(DECAY, table(2 * TIME, counts), start={"c": 40}, noise="counts")
    error = 1 / np.sqrt((2 * TIME) ** 2 @ means)
    assert counts.min() == 0 and abs(found.parameters["k"] - 0.5) < 3 * error
    assert 0.8 * error < found.stderr["k"] < 1.7 * error


def test_observe_draws_each_kind_of_noise():
    level = pd.DataFrame({"time": np.arange(4000.0), "c": 9.0})
    kinds = {"n": "counts", "share": "proportional", "plain": 0.5}
    rig = cr.remake(DECAY, sensors={k: cr.Sensor("c", noise=v) for k, v in kinds.items()})
    quiet, loud = (cr.observe(level, system=rig, noise=x).state.to_pandas() for x in (0, 0.1))
    assert quiet.std().values == pytest.approx([3, 0, 0.5], rel=0.05) and (quiet.n % 1 == 0).all()
    assert np.log(loud.share).std() == pytest.approx(0.1, rel=0.05)
    assert cr.observe(level, noise="counts").state.var() == pytest.approx(9, rel=0.1)


@pytest.mark.slow
def test_equations_that_cannot_give_the_record_do_not_fit():
    time = 0.1 * np.arange(64)
    with pytest.warns(cr.ChaosReconWarning, match="do not fit"):
        found = cr.calibrate(DECAY, table(time, np.sin(3 * time) + 0.02 * normal(64)))
        assert not found.fits and not cr.lyapunov(found).trusted


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"start": {"x": 1}}, "start names 'x', which is no component"),
        ({"start": [{"c": 1}] * 2}, "for each recording, of which there are 1"),
        ({"start": {"c": np.nan}}, "must be a number, a range or a prior"),
        ({"start": {"c": 1}, "observations": table(TIME - 1, CURVE)}, "begins before that"),
        ({"noise": "counts", "observations": table(TIME, -np.arange(16))}, "none below zero"),
        ({"noise": "proportional", "observations": table(TIME, CURVE - 1)}, "above zero"),
        ({"observations": RECORD[:3]}, "than unknowns, and has 3 for 3"),
        ({"learn": {"k": stats.poisson(2)}}, "one continuous distribution"),
        ({"learn": {"k": stats.uniform(5, 1)}}, "prior of k allows 5 to 6, but the data asks"),
        ({"noise": "poisson"}, 'a number, "proportional" or "counts"'),
        ({"correction": True}, "does not go with correction=True"),
    ],
)
def test_bad_input_names_its_cause(keywords, words):
    with pytest.raises(cr.InputError, match=words):
        cr.calibrate(DECAY, **{"observations": RECORD, **keywords})


@pytest.mark.slow
def test_the_command_takes_a_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rule = 'lambda u, p, t: -p["k"] * u, [5.0], {"k": 0.4}, dt=0.1, components=["c"]'
    (tmp_path / "decay.py").write_text(f"import chaosrecon as cr\nsystem = cr.Flow({rule})\n")
    RECORD.to_csv("c.csv", index=False)
    line = "calibrate decay.py c.csv --start c=5 -o found.nc --plot found.png"
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    assert "start of c" not in cr.load("found.nc", physics=DECAY).draws()


def test_a_file_of_replicates_gives_what_its_table_does(tmp_path):
    time = np.repeat(TIME[::2], 3)
    record = table(time, 5 * np.exp(-0.3 * time) + 0.05 * normal(len(time)))
    record.to_csv(tmp_path / "c.csv", index=False)
    with pytest.raises(cr.InputError, match=r"Time repeats at line 3.*replicates=True"):
        cr.read(tmp_path / "c.csv")
    data = cr.read(tmp_path / "c.csv", replicates=True)
    assert data.time.values == pytest.approx(time) and "replicates at 8 times" in data.summary
    ours, theirs = (cr.calibrate(DECAY, one, start={"c": 5}) for one in (data, record))
    assert ours.parameters == pytest.approx(theirs.parameters, rel=1e-6)
    assert abs(ours.parameters["k"] - 0.3) < 3 * ours.stderr["k"] < 0.02


@pytest.mark.slow
def test_a_dose_gives_the_volume_and_without_one_the_volume_is_open():
    def rule(u, p, t):
        return [-1.1 * u[0], 1.1 * u[0] / p["V"] - p["ke"] * u[1]]

    body = cr.Flow(rule, [10.0, 0], {"ke": 0.25, "V": 8.0}, dt=0.1, components=["gut", "c"])
    level = 11 / 4 / 0.92 * (np.exp(-0.18 * TIME) - np.exp(-1.1 * TIME))
    record = table(TIME, level + 0.02 * normal(16))
    known = cr.calibrate(body, record, start={"gut": 10, "c": 0})
    assert abs(known.parameters["V"] - 4) < 3 * known.stderr["V"] < 0.3
    unknown = cr.calibrate(body, record)
    assert unknown.indistinguishable == (("V", "start of gut"),)
    assert abs(unknown.parameters["V"] - 4) < unknown.stderr["V"]


@pytest.mark.slow
def test_the_filters_bias_on_counts_of_a_chaotic_map_is_taken_off():
    sensors = {"count": cr.Sensor("n", gain=10, noise="counts")}
    ricker = cr.Map(
        lambda u, p, n: u * jnp.exp(p["r"] * (1 - u)),
        [0.7],
        {"r": 3.0},
        components=["n"],
        sensors=sensors,
    )
    counts = cr.observe(cr.trajectory(ricker, 300), system=ricker)
    found = cr.calibrate(cr.remake(ricker, r=2.8), counts)
    assert abs(found.parameters["r"] - 3) < 2.5 * found.stderr["r"] < 0.4


@pytest.mark.slow
def test_sixty_samples_of_chaos_give_the_parameters_and_no_invented_push():
    misses = []
    # The errors of one record's states all come from two parameters, so several are pooled.
    for seed in range(6):
        truth = cr.trajectory(cr.systems.henon(), 60, transient=20 + 100 * seed)
        x = cr.observe(truth, observed="x", noise=0.02, seed=seed)
        found = cr.calibrate(cr.systems.henon(a=1.6, b=0.25), x)
        assert "as declared" in found.rivals.explanation.item(0)
        for name, true in {"a": 1.4, "b": 0.3}.items():
            assert abs(found.parameters[name] - true) < 3 * found.stderr[name] < 0.02
        full = cr.reconstruct(found, x)
        misses.append((full.state - truth.state) / full.stderr)
    assert 0.5 < np.std(misses) < 1.4


@pytest.mark.parametrize("days", [[0, 2, 4, 7, 9, 11, 14, 16, 18], [0, 3, 7, 10, 14, 17, 21]])
def test_the_days_of_a_weekly_routine_are_not_taken_for_a_rounded_clock(days, tmp_path):
    record = table(days, np.exp(-np.array(days)))
    record.to_csv(tmp_path / "c.csv", index=False)
    assert cr.read(tmp_path / "c.csv").time.values == pytest.approx(days)
    assert cr.observe(record).time.values == pytest.approx(days)


def test_states_from_equations_that_do_not_fit_have_errors_to_match():
    with pytest.warns(cr.ChaosReconWarning, match="do not fit"):
        full = cr.reconstruct(cr.remake(DECAY, k=2.0), RECORD)
    assert (np.abs(full.state[:, 0] - CURVE) < 3 * full.stderr[:, 0]).all()


@pytest.mark.slow
def test_a_held_input_drives_a_short_record_and_its_forecast():
    def rule(u, p, t):
        return p["q"] - p["k"] * u

    tank = cr.Flow(rule, [0.0], {"k": 0.4}, dt=0.1, components=["c"], inputs={"q": "held"})
    time, inflow, level = np.arange(16.0), np.arange(16) % 6 < 3, [0.0]
    for q in inflow[:-1]:
        level.append(2 * q + (level[-1] - 2 * q) * np.exp(-0.5))
    record = table(time, level + 0.02 * normal(16)).assign(q=inflow * 1.0)
    found = cr.calibrate(tank, record, start={"c": 0})
    assert abs(found.parameters["k"] - 0.5) < 3 * found.stderr["k"] < 0.02
    ahead = cr.forecast(found, record, 2, drive=pd.DataFrame({"time": [15.0, 20], "q": 0.0}))
    assert ahead.state.values[:, 0] == pytest.approx(level[-1] * np.exp([-0.5, -1]), rel=0.05)
