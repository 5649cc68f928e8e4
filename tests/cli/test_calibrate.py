"""From rough equations and a file to a calibration, and on to the other commands."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chaosrecon as cr


def test_a_calibration_is_made_saved_and_taken_by_the_other_commands(shell, here):
    truth = cr.trajectory(cr.systems.henon(), 2000, transient=50)
    cr.write(truth, "truth.nc")
    cr.write(cr.observe(truth, observed="x", noise=0.01), "x.csv")
    line = "calibrate henon x.csv -p a=1.3 --no-correction"
    assert "new parameters" in shell(f"{line} -o found.nc --plot found.png").stdout
    found = shell.json(line)
    assert found["parameters"] == pytest.approx({"a": 1.4, "b": 0.3}, abs=2e-3)
    assert found["spectrum"]["exponent"][0] == pytest.approx(0.419, abs=0.015)
    assert shell.json("lyap found.nc --physics henon")["exponent"] == found["spectrum"]["exponent"]
    assert "--physics" in shell.error("lyap found.nc")

    shell("reconstruct found.nc x.csv --physics henon -o full.csv --plot full.png")
    table = pd.read_csv("full.csv")[100:]
    miss = table["y"] - truth.state.values[100:, 1]
    assert miss.std() < 0.005 and (abs(miss) < 2 * table["y stderr"]).mean() > 0.9
    ahead = shell.json("forecast henon x.csv -T 3")
    later = cr.trajectory(cr.remake(cr.systems.henon(), truth.state.values[-1]), 3)
    np.testing.assert_allclose(ahead["state"], later.state[1:], atol=0.05)
    scores = shell.json("evaluate henon truth.nc --observations x.csv --starts 20")
    assert np.mean(scores["horizon"]) > 3
    assert "Give the equations first" in shell.error("calibrate henon found.nc")


@pytest.mark.slow
def test_sensors_ranges_and_inputs_on_the_command_line(shell, here):
    shell(
        "simulate henon -T 1500 --transient 50 --sensor v=x,gain=4,offset=1 --noise 0.01 -o v.csv"
    )
    line = "calibrate henon v.csv --sensor v=x,gain=1:10,offset=learn -p a=1 --learn a=1.1:1.42,b"
    found = shell.json(f"{line} --no-correction -o found.nc")
    assert found["parameters"] == pytest.approx({"a": 1.4, "b": 0.3}, abs=3e-3)
    assert found["sensors"]["v"]["gain"] == pytest.approx(4, abs=0.01)
    full = shell.json("reconstruct found.nc v.csv --physics henon --method extended")
    assert np.std(np.subtract(full["reading"], full["fitted_reading"])[100:]) < 0.03
    assert "it has gain, offset" in shell.error("calibrate henon v.csv --sensor v=x,gian=2")
    assert "is empty" in shell.error("calibrate henon v.csv --sensor v=x --learn a=2:1")

    (here / "sum.py").write_text(
        "import chaosrecon as cr\n"
        "system = cr.Map(lambda u, p, n: u / 2 + p['push'], 0.0, components='x', inputs='push')"
    )
    pd.DataFrame({"time": range(400), "push": [1, 3] * 200}).to_csv("push.csv", index=False)
    run = shell.json("simulate sum.py -T 2 --drive push.csv")
    np.testing.assert_allclose(run["state"], [[0, 1], [1, 3], [3.5, 1]])
    assert shell.json("lyap sum.py --drive push.csv")["exponent"] == pytest.approx([np.log(0.5)])
    assert "--drive" in shell.error("lyap sum.py")


def test_exponents_and_vectors_along_a_record(shell, here):
    true = cr.covariant_vectors(cr.systems.henon(), 1500)
    cr.write(cr.observe(true[["state"]], observed="x", noise=0.005), "x.csv")
    found = shell.json("lyap henon --along x.csv")
    assert found["exponent"] == pytest.approx(true.exponent.values, abs=0.01)
    assert "Most unstable" in shell("lyap henon --along x.csv --plot along.png").stdout
    shell("clv henon --along x.csv -o along.nc")
    np.testing.assert_array_equal(xr.load_dataset("along.nc").time, true.time)
