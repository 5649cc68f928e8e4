"""Channels, runs and lines that a file puts at times of their own, and values that are no data."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import chaosrecon as cr

WAVE = np.sin(0.1 * np.arange(300))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="log.csv"):
    with open(name, "w") as file:
        file.write(text)
    return name


def test_every_scpi_code_is_a_gap():
    values = pd.Series(WAVE, name="V")
    values[[5, 9, 20]] = -9.9e37, 9.91e37, 9.9e37
    with pytest.warns(cr.ChaosReconWarning, match="overload code, first at line 7"):
        found = cr.read(written(values.to_csv(index_label="time"))).state[:, 0]
    assert np.flatnonzero(found.isnull()).tolist() == [5, 9, 20]


@pytest.mark.parametrize("runs", [1, 2])
def test_our_own_table_gives_its_errors_back_as_errors(runs):
    result = cr.observe(pd.DataFrame({"x": WAVE, "y": WAVE**2}))
    result = result.assign(stderr=0.1 + result.state / 100)
    result = result.expand_dims(recording=2) if runs > 1 else result
    cr.write(result, "result.csv")
    found = cr.read("result.csv", names=["a", "b"])
    assert found.component.values.tolist() == ["a", "b"]
    for name in ("state", "stderr"):
        np.testing.assert_allclose(found[name], result[name])


def test_tdms_channels_start_at_their_own_dates():
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter("two.tdms") as file:
        for name, second in (("late", 1), ("early", 0)):
            date = np.datetime64(f"2026-01-01T00:00:0{second}")
            about = {"wf_increment": 0.01, "wf_start_time": date}
            file.write_segment([ChannelObject("g", name, WAVE, about)])
    found = cr.read("two.tdms").state
    np.testing.assert_allclose(found.sel(component="late")[100:], WAVE)
    np.testing.assert_allclose(found.sel(component="early")[:300], WAVE)


@pytest.mark.parametrize("clock", [False, True], ids=["no X_Value", "one X_Value"])
def test_labview_channels_start_at_their_own_x0(clock):
    head = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t2\t\n"
    head += "Samples\t300\t300\nX0\t0\t1\nDelta_X\t0.01\t0.01\n***End_of_Header***\t\t\n"
    rows = (f"{f'{i / 100}' * clock}\t{x}\t{x}\n" for i, x in enumerate(WAVE))
    found = cr.read(written(f"{head}X_Value\ta\tb\tComment\n{''.join(rows)}", "two.lvm")).state
    np.testing.assert_allclose(found[:300, 0], WAVE)
    np.testing.assert_allclose(found[100:, 1], WAVE)


def test_thinning_takes_out_the_waves_that_would_pass_for_slow_ones():
    time = 0.01 * np.arange(5000)
    hum = pd.Series(np.sin(time) + np.sin(2 * np.pi * 9.9 * time), time, name="x")
    found = cr.read(written(hum.to_csv(index_label="t")), resample=True, dt=0.1).state[10:-10, 0]
    np.testing.assert_allclose(found, np.sin(found.time), atol=2e-3)


@pytest.mark.parametrize("lost", [[], [400], [200, 201, 202, 700]])
@pytest.mark.parametrize("seed", range(3))
def test_lines_that_a_serial_port_lost_leave_gaps(lost, seed):
    sent = np.delete(np.arange(1000), lost)
    arrived = np.maximum.accumulate(
        0.02 * sent + np.random.default_rng(seed).uniform(0, 0.03, sent.size)
    )
    stamps = pd.Timestamp("14:00") + pd.to_timedelta(arrived, "s")
    text = "".join(
        f"{t:%H:%M:%S.%f}"[:-3] + f" -> a:{np.sin(n / 99):.9f}\n"
        for t, n in zip(stamps, sent, strict=True)
    )
    with pytest.warns(cr.ChaosReconWarning, match="lost") if lost else np.errstate():
        found = cr.read(written(text, "serial.txt"))
    assert found.sizes["time"] == 1000 and found.attrs["dt"] == pytest.approx(0.02, rel=1e-4)
    # The stamps cannot tell just which of a few neighbours was lost.
    misplaced = abs(found.state[:, 0] - np.sin(np.arange(1000) / 99)) > 1e-8
    assert misplaced.sum() <= 3 * len(lost)


def test_raw_storage_beside_an_hdf5_file_must_be_whole():
    WAVE.tofile("raw.bin")
    with h5py.File("run.h5", "w") as file:
        file.create_dataset("x", (300,), float, external=[("raw.bin", 0, h5py.h5f.UNLIMITED)])
    np.testing.assert_array_equal(cr.read("run.h5").state[:, 0], WAVE)
    WAVE[:200].tofile("raw.bin")
    with pytest.raises(cr.InputError, match=r"raw\.bin, which is missing or cut short"):
        cr.read("run.h5")


def test_a_scope_that_repeats_a_heading_names_its_channels_in_its_settings():
    head = '"Number of Data points =",300,\n"Time Scale (s/DIV) =",1E-7,\n'
    head += '"Channel Data","CH 1","CH 2"\n"Scale (V/DIV) = ",0.1,2\n"Inverted = ","NO","NO"\n'
    head += '"Time (s)","Voltage (V)","Voltage (V)"\n'
    found = cr.read(written(head + "".join(f"{2 * i}E-9,{x},{-x}\n" for i, x in enumerate(WAVE))))
    assert found.component.values.tolist() == ["CH 1", "CH 2"] and found.attrs["dt"] == 2e-9
    np.testing.assert_allclose(found.state, np.outer(WAVE, [1, -1]))


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize("form", ["matrices", "structs", "side by side"])
def test_a_cell_array_holds_runs(form):
    t, x = [0.5 * np.arange(n) for n in (300, 200)], [WAVE, -WAVE[:200]]
    forms = {
        "matrices": {"runs": cells(*map(np.column_stack, zip(t, x, strict=True)))},
        "structs": {"runs": cells(*({"t": a, "x": b} for a, b in zip(t, x, strict=True)))},
        "side by side": {"t": cells(*t), "x": cells(*x)},
    }
    savemat("runs.mat", forms[form])
    found = cr.read("runs.mat")
    assert found.state.shape == (2, 300, 1) and found.attrs["dt"] == 0.5
    np.testing.assert_array_equal(found.state[1, :200, 0], x[1])


def test_unix_milliseconds_keep_their_date():
    found = cr.read(
        written("time,x\n" + "".join(f"{1767225600000 + 20 * i},{x}\n" for i, x in enumerate(WAVE)))
    )
    assert found.time_origin == "2026-01-01 00:00:00" and found.attrs["dt"] == 0.02
