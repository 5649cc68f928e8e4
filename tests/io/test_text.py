"""Text tables as instruments, spreadsheets and other languages save them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error")

N = 120
TIME = np.round(0.02 * np.arange(N), 2)
VALUES = np.random.default_rng(0).normal([0, 1500], [8, 900], (N, 2)).round(4)
FRAME = pd.DataFrame({"time": TIME, "x": VALUES[:, 0], "y": VALUES[:, 1]})
CLEAN = FRAME.to_csv(index=False)
BODY = CLEAN.partition("\n")[2]
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cr.read(path, **options)

    return read


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", text)
    return buffer.getvalue()


def savetxt(**options):
    np.savetxt(buffer := io.StringIO(), FRAME.to_numpy(), **options)
    return buffer.getvalue()


def with_line(number, line, text=CLEAN, drop=0):
    lines = text.split("\n")
    lines[number - 1 : number - 1 + drop] = [line] if line is not None else []
    return "\n".join(lines)


def with_times(times, name="time", **options):
    return FRAME.assign(time=times).rename(columns={"time": name}).to_csv(index=False, **options)


SAME = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands points": re.sub(r"(\d)(\d{3}),", r"\1.\2,", EUROPEAN),
    "bars": CLEAN.replace(",", " | "),
    "aligned": FRAME.to_string(index=False),
    "aligned with an index": FRAME.to_string(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "latin-1 title": ("Température à Orléans\n" + CLEAN).encode("latin-1"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "title": "Run 3, Monday; second try\n\n" + CLEAN,
    "padded title": "Run 3,,\n,,\n" + CLEAN,
    "title as wide as the table": "Pendulum, lab B, winter\n" + CLEAN,
    "preamble": "Device,TDS 2024\nRate,50,Hz\n2024-01-05\n120\n\n" + CLEAN,
    "numbers in the preamble": "Scope\n3,120,1\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "comments": "# made by a logger\n" + with_line(9, "# pause, 2 s") + "# end\n",
    "comment after a row": CLEAN.replace("\n0.04,", " # checked\n0.04,"),
    "numpy header": savetxt(header="made by a script\ntime x y"),
    "MATLAB comment header": savetxt(header="time, x, y", comments="% ", delimiter="\t"),
    "Fortran exponents": "time x y\n" + savetxt().replace("e", "D"),
    "header parted otherwise": "time x y\n" + BODY.replace(",", "\t"),
    "units row": with_line(2, "-,V,V"),
    "empty rows": with_line(9, "", with_line(30, ",,")) + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "Total,12.5,13.5\nEnd of data\n",
    "header repeated": with_line(50, "time,x,y"),
    "pandas index": FRAME.to_csv(),
    "pandas index twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "R row names": '"time" "x" "y"\n' + FRAME.to_csv(header=False, sep=" "),
    "time last": FRAME[["x", "y", "time"]].to_csv(index=False),
    "time in capitals": CLEAN.replace("time", "TIME"),
    "time in another language": CLEAN.replace("time", "Aika"),
    "text column": FRAME.assign(note='fine, "so far"\nreally').to_csv(index=False),
    "time along the columns": FRAME.T.to_csv(header=False),
    "time along the columns, titled": "My run\n" + FRAME.T.to_csv(sep=";", decimal=","),
    "latest first": FRAME[::-1].to_csv(index=False),
    "typographic minus": CLEAN.replace("-", "−"),
    "units in cells": FRAME.assign(x=[f"{v} mV" for v in FRAME.x]).to_csv(index=False),
    "padding after a crash": CLEAN + "\0" * 64,
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_reads_as_the_clean_file(read, form):
    data = read(SAME[form])
    assert data.component.values.tolist() == ["x", "y"]
    np.testing.assert_array_equal(data.state, VALUES)
    np.testing.assert_allclose(data.time, TIME)
    assert (data.attrs["dt"], data.time_unit, data.labelled) == (0.02, "time unit", 1)
    assert data.summary.startswith("data.csv: 120 samples of x, y; dt = 0.02")


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        savetxt(),
        "A title\n" + BODY,
        "120,3,1\n" + BODY,
        "# Source: lab B\n" + BODY,
        "Rate:,50,Hz\n" + BODY,
        FRAME.to_csv(header=False),
        FRAME.T.to_csv(header=False, index=False),
        pd.DataFrame(FRAME.to_numpy()).to_csv(),
        pd.DataFrame(FRAME.to_numpy()).to_csv(index=False),
    ],
    ids=range(10),
)
def test_without_names_the_rising_column_is_the_time(read, text):
    data = read(text)
    np.testing.assert_array_equal(data.state, VALUES)
    assert data.component.values.tolist() == ["x0", "x1"]
    assert (data.attrs["dt"], data.labelled) == (0.02, 0)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.x.to_csv(index=False),
        FRAME.x.to_csv(),
        FRAME.x.to_csv(index=False, header=False),
        FRAME.x.rename(None).to_csv(index=False),
        FRAME.x.to_csv(index=False, sep=";", decimal=","),
        FRAME.x.to_csv(index=False, sep=";", decimal=",", header=False),
        "Laser, run 2\n120\nx\n" + FRAME.x.to_csv(index=False, header=False),
        ",".join(map(str, FRAME.x)),
        FRAME.x.to_csv(index=False) + "\n120 rows\n",
    ],
    ids=range(9),
)
def test_a_lone_column_is_in_samples(read, text):
    data = read(text)
    np.testing.assert_array_equal(data.state, VALUES[:, :1])
    assert (data.attrs["dt"], data.time_unit) == (1, "sample")


@pytest.mark.parametrize(
    ("step", "form", "dt", "unit"),
    [
        ("20ms", "%Y-%m-%d %H:%M:%S.%f", 0.02, "s"),
        ("20ms", "%Y-%m-%dT%H:%M:%S.%f+02:00", 0.02, "s"),
        ("20ms", "%d.%m.%Y %H:%M:%S,%f", 0.02, "s"),
        ("500ms", "%H:%M:%S.%f", 0.5, "s"),
        ("10min", "%m/%d/%Y %I:%M %p", 10, "minute"),
        ("10min", "%I:%M:%S %p", 10, "minute"),
        ("h", "%d/%m/%y %H:%M", 1, "hour"),
        ("D", "%d/%m/%Y", 1, "day"),
        ("D", "%m/%d/%Y", 1, "day"),
        ("D", "%Y%m%d", 1, "day"),
        ("7D", "%d-%b-%Y", 7, "day"),
        ("D", "%B %d, %Y", 1, "day"),
        ("MS", "%d/%m/%Y", 1, "month"),
        ("ME", "%Y-%m-%d", 1, "month"),
        ("MS", "%Y-%m", 1, "month"),
        ("YS", "%Y-%m-%d", 1, "year"),
    ],
)
def test_dates_give_the_step_and_its_unit(read, step, form, dt, unit):
    dates = pd.date_range("2024-01-05 23:59:30", periods=N, freq=step)
    dates = dates.floor("min") if unit != "s" else dates
    data = read(with_times(dates.strftime(form), "Date"))
    np.testing.assert_array_equal(data.state, VALUES)
    assert (data.attrs["dt"], data.time_unit) == (pytest.approx(dt, rel=1e-12), unit)


def test_a_time_spread_over_columns_is_joined(read):
    dates = pd.date_range("2024-01-05 20:00", periods=N, freq="15min")
    apart = {"Date": dates.strftime("%d.%m.%Y"), "Time": dates.strftime("%H:%M")}
    parts = {name: getattr(dates, name) for name in ("year", "month", "day", "hour", "minute")}
    for text in (
        FRAME[["x", "y"]].assign(**apart).to_csv(index=False),
        FRAME[["x", "y"]].assign(**parts).to_csv(index=False),
        with_times(dates).replace(",", " "),
    ):
        data = read(text)
        np.testing.assert_array_equal(data.state, VALUES)
        assert (data.attrs["dt"], data.time_unit) == (15, "minute")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Time (ms),x,y", "ms"),
        ("t_s,x,y", "s"),
        ("Zeit [h],x,y", "hour"),
        ("t,x,y\nmin,V,V", "minute"),
    ],
)
def test_the_header_gives_the_unit(read, header, unit):
    data = read(f"{header}\n{BODY}")
    assert (data.attrs["dt"], data.time_unit) == (0.02, unit)
    assert data.component.values.tolist() == ["x", "y"]


@pytest.mark.parametrize("scale", [1, 10**3, 10**9])
def test_unix_times_are_in_seconds(read, scale):
    data = read(with_times((1_700_000_000 + 2 * np.arange(N)) * scale, "timestamp"))
    assert (data.attrs["dt"], data.time_unit) == (2, "s")


@pytest.mark.parametrize(("line", "unit"), [("# dt = 0.02", "time unit"), ("Fs: 50 Hz", "s")])
def test_a_preamble_may_give_the_step(read, line, unit):
    data = read(f"{line}\n{FRAME.x.to_csv(index=False)}")
    assert (data.attrs["dt"], data.time_unit) == (0.02, unit)


def test_a_temperature_is_not_the_time(read):
    data = read(FRAME[["x", "y"]].rename(columns={"x": "T"}).to_csv(index=False))
    assert data.component.values.tolist() == ["T", "y"]


@pytest.mark.parametrize(
    ("text", "message", "remedy", "first"),
    [
        ("12,5\n13,25\n11,75\n10,5\n", "one number or two.*--decimal", {"decimal": ","}, [12.5]),
        ("12,5\n3,25\n11,75\n10,5\n", "--separator", {"separator": ","}, [12, 5]),
        ("x\ty\n1,234\t7\n987\t2\n2,001\t5\n", "line 2.*--decimal", {"decimal": "."}, [1234, 7]),
        ("x;y\n1.234;7\n987;2\n2.001;5\n", "line 2.*--decimal", {"decimal": ","}, [1234, 7]),
        ("a,b\n1.5,2,9\n0.5,1,3\n2.5,7,1\n", "Line 1 names 2.*skip=1", {"skip": 1}, [1.5, 2, 9]),
        ("x\n1.5\nERR\n0.5\n2.5\n7\n", "'ERR' at line 3.*--missing", {"missing": "ERR"}, [1.5]),
        ("x\n1.5\ninf\n0.5\n", "'x' is infinite at line 3", {"missing": "inf"}, [1.5]),
        ("x,x\n1.5,2\n0.5,1\n", "named 'x'.*--names", {"names": ["a", "b"]}, [1.5, 2]),
        ("d,x\n01/01/24,3\n01/02/24,1\n01/03/24,2\n", "--dayfirst", {"dayfirst": True}, [3]),
    ],
)
def test_an_ambiguous_file_names_the_keyword_that_settles_it(read, text, message, remedy, first):
    with pytest.raises(cr.InputError, match=message):
        read(text)
    assert read(text, **remedy).state.values[0].tolist() == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,x,y\n", "no rows of numbers"),
        ("time,x1,x2\n", "no rows of numbers"),
        ("Dear reader,\nthis is prose.\n", "no rows of numbers"),
        ('{"x": [1, 2, 3]}', "JSON"),
        (bytes(range(256)) * 8, "not in a known format"),
        (gzip.compress(CLEAN.encode())[:200], "cut short"),
        (FRAME.time.to_csv(index=False), "no column of measurements"),
        (with_line(2, "0.0,oops,1", drop=1), "'x' has 'oops' at line 2"),
        (with_line(2, "oops,1,1", drop=1), "'time' has 'oops' at line 2"),
        (with_line(3, "sensor off,,", drop=1), "'sensor off' at line 3"),
        (with_line(40, "0.76,1,2,3", drop=1), "4 cells at line 40"),
        (with_line(40, "0.76 2", CLEAN.replace(",", " "), drop=1), "2 cells at line 40"),
        (with_line(40, '0.76,"1,2', drop=1), "quote.*line 40|parsed"),
        (with_line(40, ",1,2", drop=1), "time is missing at line 40"),
        ("Title\n\n" + with_line(40, "0.74,1,2"), "repeats at line 42"),
        (with_line(40, "0.74,1,2", BODY, drop=1), "goes back at line 40"),
        (CLEAN + BODY, "goes back at line 122"),
        (EUROPEAN.replace(";", ","), "names 3 columns"),
        (FRAME[["x"]].assign(probe=["a", "b"] * 60).to_csv(index=False), "take turns among a, b"),
    ],
    ids=range(20),
)
def test_a_faulty_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(cr.InputError, match=message):
        read(text)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#DIV/0!", "-"])
def test_missing_cells_are_gaps(read, mark):
    data = read(with_line(2, f"0.0,{mark},7", drop=1))
    assert np.argwhere(np.isnan(data.state.values)).tolist() == [[0, 0]]
    assert "1 with gaps" in data.summary


def test_a_gap_in_a_lone_column_keeps_its_place(read):
    data = read(FRAME.x.mask(FRAME.index == 7).to_csv(index=False))
    np.testing.assert_array_equal(data.state[:, 0], np.where(FRAME.index == 7, np.nan, FRAME.x))


@pytest.mark.parametrize(
    ("text", "message", "gaps", "size"),
    [
        (with_line(40, None, drop=5), "skips ahead at line 40.* 5", [38, 39, 40, 41, 42], N),
        (FRAME[["x", "y"]].drop(7).to_csv(), "skips ahead at line 9", [7], N),
        (with_line(40, "0.76,-9999,1", drop=1), "-9999.*line 40", [38], N),
        (CLEAN + "2.4,1.2", "line 122, is cut short", [], N),
        (with_line(9, "", FRAME.x.to_csv(index=False)), "Empty lines.*line 9", [], N),
    ],
    ids=range(5),
)
def test_lost_samples_are_reported(read, text, message, gaps, size):
    with pytest.warns(cr.ChaosReconWarning, match=message):
        x = read(text).state.values[:, 0]
    assert (np.flatnonzero(np.isnan(x)).tolist(), x.size) == (gaps, size)
    np.testing.assert_array_equal(np.delete(x, gaps), np.delete(FRAME.x, gaps))


@pytest.mark.parametrize(("name", "encoding"), [("Débit", "cp1252"), ("Напряжение", "cp1251")])
def test_a_guessed_code_page_is_reported(read, name, encoding):
    content = CLEAN.replace("x", name).encode(encoding)
    with pytest.warns(cr.ChaosReconWarning, match="--encoding"):
        np.testing.assert_array_equal(read(content).state, VALUES)
    assert read(content, encoding=encoding).component.values[0] == name


def test_columns_are_picked_by_name_in_any_case_or_by_position(read):
    for columns in (["y", "x"], ["Y", "X"], [2, 1]):
        np.testing.assert_array_equal(read(CLEAN, columns=columns).state, VALUES[:, ::-1])
    np.testing.assert_array_equal(read(BODY, columns="x1").state, VALUES[:, 1:])
    assert read(with_line(9, "0.14,oops,1", drop=1), columns="y").sizes["time"] == N
    with pytest.raises(cr.InputError, match=r"no column 'z'. Pick from time, x, y"):
        read(CLEAN, columns="z")
    with pytest.raises(cr.InputError, match="'time' is the time"):
        read(CLEAN, columns="time", time="time")


def test_a_given_step_replaces_that_of_the_file(read):
    data = read(CLEAN, dt=0.04)
    np.testing.assert_allclose(data.time, 2 * TIME)
    assert "not the file's 0.02" in data.summary
    data = read(with_line(40, "0.74,1,2", drop=1), time=False, dt=0.5)
    assert (data.attrs["dt"], data.state.shape) == (0.5, (N, 2))


def test_resampling_recovers_a_smooth_signal_and_leaves_pauses_open(read):
    times = np.cumsum(np.random.default_rng(1).uniform(0.01, 0.03, 600))
    times = times[(times < 5) | (times > 6)]
    text = pd.DataFrame({"t": times, "x": np.sin(3 * times)}).to_csv(index=False)
    np.testing.assert_array_equal(read(text).time, times)
    data = read(text, resample=True, dt=0.025)
    x, t = data.state.values[:, 0], data.time.values
    np.testing.assert_allclose(np.diff(t), 0.025)
    assert np.isnan(x[(t > 5) & (t < 6)]).all()
    kept = (t < 4.95) | (t > 6.05)
    np.testing.assert_allclose(x[kept], np.sin(3 * t[kept]), atol=1e-3)


def test_a_column_of_run_names_parts_the_recordings(read):
    data = read(pd.concat([FRAME.assign(run="a"), FRAME[:80].assign(run="b")]).to_csv(index=False))
    assert data.state.dims == ("recording", "time", "component")
    np.testing.assert_array_equal(data.state[0], VALUES)
    np.testing.assert_array_equal(data.state[1].dropna("time"), VALUES[:80])
