"""Random records, written as instruments write them, read back whole."""

import io
import zipfile
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import chaosrecon as cr
from chaosrecon.data.observations import as_recordings

pytestmark = pytest.mark.filterwarnings("error")


class Record(NamedTuple):
    #: For each run, (sample, channel).
    runs: list
    dt: float

    @classmethod
    def of(cls, seed=0, size=80, width=2, dt=0.02, runs=1):
        rng = np.random.default_rng(seed)
        return cls([rng.normal(0, 5, (size - 7 * i, width)).round(4) for i in range(runs)], dt)

    @property
    def values(self):
        return self.runs[0]

    @property
    def names(self):
        return [f"CH{j + 1}" for j in range(self.values.shape[1])]

    def each(self, cell):
        return [cell] * len(self.names)

    def timed(self, run=0, start=0.0):
        return [
            [round(start + self.dt * i, 9), *row] for i, row in enumerate(self.runs[run].tolist())
        ]


def labview_head(r, columns, begun=0.0, x0=0.0):
    def tag(name, cell):
        return [name, *[c for _ in r.names for c in [cell, ""][: 1 + (columns == "Multi")]]]

    names = [c for name in r.names for c in ["X_Value", name][columns != "Multi" :]]
    return [
        [""],
        ["Channels", len(r.names)],
        tag("Samples", len(r.values)),
        tag("Date", "2024/03/01"),
        tag("Time", f"10:{int(begun // 60):02}:{begun % 60:09.6f}"),
        tag("Y_Unit_Label", "Volts"),
        tag("X_Dimension", "Time"),
        tag("X0", x0),
        tag("Delta_X", r.dt),
        ["***End_of_Header***"],
        [*["X_Value"] * (columns != "Multi"), *names, "Comment"],
    ]


def labview_rows(rows, columns):
    if columns == "Multi":
        return [[cell for value in values for cell in (t, value)] for t, *values in rows]
    return [[t if columns == "One" else "", *values] for t, *values in rows]


LABVIEW = [["LabVIEW Measurement", ""], ["Writer_Version", 2], ["***End_of_Header***", ""]]


def labview(columns):
    def write(r):
        special = [["***Start_Special***"], ["Packet_Notes"], [1, 2], ["***End_Special***"]]
        rows = labview_rows(r.timed(), columns)
        rows[5].append("valve opened")
        return [*LABVIEW, *special, *labview_head(r, columns), *rows]

    return write


def labview_segments(columns, goes_on):
    """One record, written in three calls. Its times go on, or start again in each."""

    def write(r):
        lines = list(LABVIEW)
        for part in np.array_split(np.arange(len(r.values)), 3):
            own, start = r._replace(runs=[r.values[part]]), round(r.dt * part[0], 9)
            lines += labview_head(own, columns, start, start * goes_on)
            lines += labview_rows(own.timed(0, start * goes_on), columns)
        return lines

    return write


def labview_runs(r):
    lines = list(LABVIEW)
    for i in range(len(r.runs)):
        lines += labview_head(r, "No", 600.0 * i) + labview_rows(r.timed(i), "No")
    return lines


def rigol(r):
    head = [["X", *r.names, "Start", "Increment", ""], ["Sequence", *r.each("Volt"), -0.5, r.dt]]
    return head + [[i, *row, ""] for i, row in enumerate(r.values.tolist())]


def rigol_without_times(r):
    head = [*r.names, "t0 =-5.0e-01", f" tInc = {r.dt:e}", ""]
    return [head, *([*row, "", ""] for row in r.values.tolist())]


def tektronix_beside(r):
    def block(j):
        settings = [
            ["Record Length", len(r.values)],
            ["Sample Interval", r.dt],
            ["", ""],
            ["Source", r.names[j]],
            ["Vertical Units", "V"],
            ["Horizontal Units", "s"],
        ]
        settings += [["", ""]] * len(r.values)
        rows = zip(settings, r.timed(0, -0.5), strict=False)
        return [[*setting, "", row[0], row[1 + j], ""] for setting, row in rows]

    blocks = [block(j) for j in range(len(r.names))]
    return [[cell for part in parts for cell in part] for parts in zip(*blocks, strict=True)]


def tektronix_above(r):
    settings = [["Model", "MSO"], [""], ["Horizontal Units", *r.each("s")]]
    settings += [
        ["Sample Interval", *r.each(r.dt)],
        ["Vertical Units", *r.each("V")],
        ["Label", ""],
    ]
    return [*settings, ["TIME", *r.names], *r.timed(0, -0.5)]


def siglent(r):
    return [
        ["Record Length", f"Analog:{len(r.values)}"],
        ["Sample Rate", 1 / r.dt],
        ["Vertical Scale", " ".join(f"{name}:2" for name in r.names)],
        ["Horizontal Scale", 0.5],
        ["Source", *r.names],
        ["Second", *r.each("Volt")],
        *r.timed(0, -0.5),
    ]


def keysight(r):
    return [["x-axis", *r.names], ["second", *r.each("Volt")], *r.timed(0, -0.5)]


def keysight_without_times(r):
    settings = {"Points:": len(r.values), "XInc:": r.dt, "XOrg:": -0.5, "YUnits:": "Volt"}
    head = [["Channel Name:", *r.names], *([key, *r.each(v)] for key, v in settings.items())]
    return [*head, ["Data:"], *(["", *row] for row in r.values.tolist())]


def beside(name):
    def write(r):
        columns = [("Time", "s"), *zip(r.names, r.each("V"), strict=True)]
        rows = [[name(*column, i + 1) for i in range(len(r.runs)) for column in columns]]
        runs = [r.timed(i) + [["", *r.each("")]] * 50 for i in range(len(r.runs))]
        return rows + [[c for run in runs for c in run[k]] for k in range(len(r.values))]

    return write


def stacked(heading):
    return lambda r: [row for i in range(len(r.runs)) for row in heading(r, i + 1) + r.timed(i)]


def vernier(r, n):
    names = [["Time", *r.names], ["t", *"abc"[: len(r.names)]], ["s", *r.each("V")]]
    return [["Vernier Format 2"], ["lab 3/1/2024 10:00:00"], [f"Run {n}"], *names, [""]]


def time_per_channel(r):
    head = [cell for name in r.names for cell in (f"Time {name} (s)", name)]
    return [head, *labview_rows(r.timed(), "Multi")]


def stamp(t):
    return f"14:{int(t // 60):02}:{t % 60:06.3f}"


def stamped(r):
    rows = [[f"{stamp(t)} -> {first}", *rest] for t, first, *rest in r.timed()]
    return [[f"{stamp(0)} -> Sensor ready."], *rows]


def labelled(r):
    names = ["time (s)", *r.names]
    return [[f"{name}: {v}" for name, v in zip(names, row, strict=True)] for row in r.timed()]


ONE_RUN = {
    **{f"LabVIEW, X_Columns {x}": labview(x) for x in ("No", "One", "Multi")},
    **{
        f"LabVIEW in segments, {x}, {on}": labview_segments(x, on)
        for x in ("No", "One", "Multi")
        for on in (True, False)
    },
    **{
        layout.__name__: layout
        for layout in (
            rigol,
            rigol_without_times,
            tektronix_beside,
            tektronix_above,
            siglent,
            keysight,
            keysight_without_times,
            time_per_channel,
            stamped,
            labelled,
        )
    },
}
SEVERAL_RUNS = {
    "LabVIEW runs": labview_runs,
    "Capstone": beside(lambda name, unit, n: f"{name} ({unit}) Run #{n}"),
    "Capstone with one clock": lambda r: [
        [cell for j, cell in enumerate(row) if j % (len(r.names) + 1) or not j]
        for row in SEVERAL_RUNS["Capstone"](r)
    ],
    "Logger Pro CSV": beside(lambda name, unit, n: f"Run {n}: {name} ({unit})"),
    "the same names again": beside(lambda name, unit, n: f"{name} ({unit})"),
    "Logger Pro text": stacked(vernier),
    "headers repeated": stacked(lambda r, n: [["Time (s)", *r.names]]),
    "titles": stacked(lambda r, n: [[f"Trial {n}"], ["t", *r.names], ["s", *r.each("V")], [""]]),
    "comments": stacked(lambda r, n: [[f"# run {n}"], *[["t (s)", *r.names]] * (n == 1)]),
    "blank lines": stacked(lambda r, n: [["t (s)", *r.names] if n == 1 else [""]]),
}
LAYOUTS = ONE_RUN | SEVERAL_RUNS
DIALECTS = [(",", "."), ("\t", "."), (";", "."), (";", ","), ("\t", ",")]


def text_of(rows, separator=",", decimal=".", end="\n"):
    def spelled(cell):
        head, arrow, rest = str(cell).rpartition("->")
        return head + arrow + (rest if rest.endswith(".") else rest.replace(".", decimal))

    return "".join(separator.join(map(spelled, row)) + end for row in rows)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("instruments") / "data.txt"

    def read(content, **options):
        content = text_of(content) if isinstance(content, list) else content
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cr.read(path, **options)

    return read


def runs_of(data):
    return [run.state.values for run in as_recordings(data, uneven=True)]


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=6)
@example(seed=0, width=2, dt=0.02, dialect=(";", ","), encoding="utf-16", end="\r\n")
@given(
    seed=st.integers(0, 999),
    width=st.integers(1, 3),
    dt=st.sampled_from([0.002, 0.02, 0.125, 0.5]),
    dialect=st.sampled_from(DIALECTS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_record_reads_back(read, layout, seed, width, dt, dialect, encoding, end):
    record = Record.of(
        seed, 70 + seed % 60, width, dt, 2 + seed % 2 if layout in SEVERAL_RUNS else 1
    )
    data = read(text_of(LAYOUTS[layout](record), *dialect, end).encode(encoding))
    for found, written in zip(runs_of(data), record.runs, strict=True):
        np.testing.assert_array_equal(found, written)
    assert (data.attrs["dt"], data.time_unit) == (pytest.approx(dt, rel=1e-9), "s")
    assert layout == "stamped" or data.component.values.tolist() == record.names


ONE, TWO = Record.of(), Record.of(runs=2)
COUNTS = np.round(503 + 300 * np.sin(0.2 * np.arange(200)[:, None] + [0, 1])).astype(int)
#: A computer hands on what it has received about thirty times a second.
ARRIVALS = 0.033 * np.ceil(0.02 * np.arange(200) / 0.033 + 0.1)


def serial(form):
    lines = zip(ARRIVALS, 1000 + 20 * np.arange(200), *COUNTS.T, strict=True)
    return "".join(form.format(at=stamp(t), ms=ms, a=a, b=b) + "\n" for t, ms, a, b in lines)


@pytest.mark.parametrize(
    ("form", "labels", "step"),
    [
        ("{at} -> {a},{b}", ["x0", "x1"], (0.02, "s")),
        ("{at} > {a} {b}", ["x0", "x1"], (0.02, "s")),
        ("[2024-03-01 {at}] {a}, {b}", ["x0", "x1"], (0.02, "s")),
        ("{at} -> {ms},{a},{b}", ["x0", "x1"], (20, "ms")),
        ("{at} -> t={ms} A0={a} A1={b}", ["A0", "A1"], (20, "ms")),
        ("{at} {ms},{a},{b}", ["x0", "x1"], (20, "ms")),
        ("{at} -> Level: {a}mV {b}V", ["Level 1", "Level 2"], (0.02, "s")),
        ("{at}\ta:{a},b:{b}", ["a", "b"], (0.02, "s")),
        ("\x1b[0;32ma:{a},b:{b}\x1b[0m", ["a", "b"], (1, "sample")),
        ("a:{a},b:{b}", ["a", "b"], (1, "sample")),
        (">a:{a}\n>b:{b}", ["a", "b"], (1, "sample")),
        ("Sensor 1: {a} mV Sensor 2: {b} mV", ["Sensor 1", "Sensor 2"], (1, "sample")),
        ("X = {a} | Y = {b}", ["X", "Y"], (1, "sample")),
        ("millis: {ms}\tacc: {a}, {b}", ["acc 1", "acc 2"], (20, "ms")),
    ],
)
def test_serial_logs(read, form, labels, step):
    data = read(serial(form))
    np.testing.assert_array_equal(data.state, COUNTS)
    assert (data.component.values.tolist(), (data.attrs["dt"], data.time_unit)) == (labels, step)


@pytest.mark.parametrize("form", ["{at} -> {a},{b}", "a:{a},b:{b}", "{ms},{a},{b}", "{a} {b}"])
@pytest.mark.parametrize("cut", [2, 5])
def test_a_serial_log_may_start_and_end_within_a_line(read, form, cut):
    first, rest = serial(form).split("\n", 1)
    mark, arrow, payload = first.rpartition("-> ")
    payload = payload[cut + 2 * payload.startswith("a") :]
    with pytest.warns(cr.ChaosReconWarning, match="row, at line (1|200), is cut short"):
        data = read(f"{mark}{arrow}{payload}\n{rest[: -cut - 1]}")
    np.testing.assert_array_equal(data.state, COUNTS[1:-1])


def test_noise_on_a_serial_line_costs_only_its_own_rows(read):
    lines = serial("{at} -> {a},{b}").encode().split(b"\n")
    lines[50] = lines[50][:-4]
    with pytest.warns(cr.ChaosReconWarning, match="garbled, first at line 52"):
        data = read(b"\n".join([b"\x00\xff\xfe\x00", *lines]))
    np.testing.assert_array_equal(
        data.state, np.where(np.arange(200)[:, None] == 50, np.nan, COUNTS)
    )


def test_a_stamped_pair_says_how_to_read_it_as_one_number(read):
    text = serial("{at} -> {a},{b}")
    assert 'decimal=","' in read(text).summary
    assert read(text, decimal=",").state.values[0].tolist() == [503.755]


def test_a_board_that_restarts_begins_a_new_run(read):
    boot = f"{stamp(0)} -> Ready\n"
    later = serial("{at} -> {ms},{a},{b}").replace("14:00", "14:01")
    assert read(boot + serial("{at} -> {ms},{a},{b}") + boot + later).state.shape == (2, 200, 2)


def test_units_and_the_first_time_come_from_a_scopes_header(read):
    for layout in (rigol, tektronix_beside, keysight_without_times):
        data = read(layout(ONE))
        assert "CH1 in V" in data.summary and data.time[0] == -0.5


def test_keysights_channels_are_numbers(read):
    data = read([["x-axis", 1, 2], ["second", "Volt", "Volt"], [-0.02, "", ""], *ONE.timed()])
    assert (data.component.values.tolist(), data.time_unit) == (["1", "2"], "s")
    np.testing.assert_array_equal(data.state[1:], ONE.values)


def test_a_start_that_was_typed_is_not_a_broken_line(read):
    assert read([[0.1, 0.1], *(50 + ONE.values / 64).tolist()]).sizes["time"] == 81


def test_a_second_clock_for_the_same_rows_is_left_out(read):
    rows = [[1.7e9 + t, a, 1000 * t, b] for t, a, b in ONE.timed()]
    data = read([["time_pc", "a", "time_board", "b"], *rows])
    np.testing.assert_array_equal(data.state, ONE.values)


@pytest.mark.parametrize("layout", [rigol, labview("One")])
def test_a_header_with_no_samples_is_refused(read, layout):
    with pytest.raises(cr.InputError, match="no samples"):
        read(layout(ONE)[:-80])


def test_a_stated_step_outranks_times_with_too_few_digits(read):
    rows = tektronix_above(Record.of(dt=2e-4))
    rows[7:] = [[f"{t:.2e}", *rest] for t, *rest in rows[7:]]
    assert read(rows).attrs["dt"] == 2e-4


def test_a_slower_labview_channel_keeps_its_own_step(read):
    rows = labview("No")(ONE)
    next(row for row in rows if row[0] == "Delta_X")[2] = 0.04
    for row in rows[-40:]:
        row[2] = ""
    data = read(rows)
    np.testing.assert_array_equal(data.state[:, 0], ONE.values[:, 0])
    np.testing.assert_array_equal(data.state[::2, 1], ONE.values[:40, 1])
    assert np.isnan(data.state[1::2, 1]).all()


def test_tracker_names_each_mass(read):
    head = [["#multi:"], ["", "mass A", "", "mass B", ""], ["t", "x", "y", "x", "y"]]
    data = read(head + (record := Record.of(width=4)).timed())
    assert data.component.values.tolist() == ["mass A x", "mass A y", "mass B x", "mass B y"]
    np.testing.assert_array_equal(data.state, record.values)


def test_each_sensor_of_a_phyphox_export_keeps_its_own_times(read):
    rng = np.random.default_rng(0)
    clocks = {name: np.cumsum(rng.uniform(0.008, 0.012, 300)) for name in ("Gyroscope", "Gravity")}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("meta/device.csv", "property,value\nversion,1.1\n")
        for name, t in clocks.items():
            rows = [["Time (s)", "X"], *zip(t, np.sin(5 * t), strict=True)]
            archive.writestr(f"{name}.csv", text_of(rows))
    data = read(buffer.getvalue())
    for name, times in clocks.items():
        channel = data.state.sel(component=f"{name} X").dropna("time")
        np.testing.assert_allclose(channel.time, times, atol=3e-4)
    even = read(buffer.getvalue(), resample=True).dropna("time")
    assert even.attrs["dt"] == pytest.approx(0.01, rel=0.05) and even.sizes["time"] > 280
    np.testing.assert_allclose(even.state.T, [np.sin(5 * even.time)] * 2, atol=2e-3)
    assert read(buffer.getvalue(), variable="gravity").state.shape == (300, 1)


def test_a_run_or_a_channel_is_picked_by_name(read):
    rows = SEVERAL_RUNS["Capstone"](TWO)
    np.testing.assert_array_equal(read(rows, variable="run #2").state, TWO.runs[1])
    for pick in ("CH2", "CH2 (V)"):
        np.testing.assert_array_equal(read(rows, columns=pick).state[0], TWO.values[:, 1:])
    whole = read(rows, columns="CH1 (V) Run #2")
    np.testing.assert_array_equal(whole.state.dropna("time"), TWO.runs[1][:, :1])
    with pytest.raises(cr.InputError, match=r"no run 'third'.*Run #1, Run #2"):
        read(rows, variable="third")


def test_what_may_be_runs_or_not_names_the_keyword(read):
    rows = beside(lambda name, unit, n: f"{name.lower()}_{'AB'[n - 1]}")(TWO)
    with pytest.warns(cr.ChaosReconWarning, match=r"marked A, B .* runs=True"):
        assert read(rows).state.shape == (80, 4)
    assert read(rows, runs=False).state.shape == (80, 4)
    assert read(rows, runs=True).state.shape == (2, 80, 2)
    rows = [["t", "a", "b"], *TWO.timed(0), *TWO.timed(1)]
    with pytest.raises(cr.InputError, match=r"goes back at line 82.*runs=True"):
        read(rows)
    np.testing.assert_array_equal(runs_of(read(rows, runs=True))[1], TWO.runs[1])


@pytest.mark.parametrize("suffix", [None, ".nc", ".csv"])
def test_runs_with_unlike_clocks_keep_their_own_times(read, tmp_path, suffix):
    times = [0.02 * np.arange(80), np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 73))]
    head = [["t", "a", "b"]]
    data = read(
        [row for t, v in zip(times, TWO.runs, strict=True) for row in head + np.c_[t, v].tolist()]
    )
    if suffix:
        cr.write(data, path := tmp_path / f"again{suffix}")
        data = cr.read(path)
    recordings = as_recordings(data, uneven=True)
    for one, own, values in zip(recordings, times, TWO.runs, strict=True):
        np.testing.assert_allclose(one.time, own)
        np.testing.assert_array_equal(one.state, values)
