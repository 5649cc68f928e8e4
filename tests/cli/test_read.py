"""`chaosrecon read` shows what every other command would be given."""

import numpy as np
import pytest

from chaosrecon.data.observations import as_recordings
from chaosrecon_cli.sources import measurements


@pytest.fixture
def runs(here):
    names = ("Time (s)", "$\\x\x1b (V)", "Note")
    head = ",".join(f"{name} Run #{n}" for n in (1, 2) for name in names) + "\n"
    rows = [
        f"{0.5 * i},{np.sin(i) if i != 7 else ''},ok,{0.25 * i},{np.cos(i)},ok\n" for i in range(60)
    ]
    (here / "runs.csv").write_text(head + "".join(rows))


def test_it_prints_and_draws_what_was_understood(shell, here, runs):
    shown = shell("read runs.csv --plot runs.png").stdout
    assert "Interval: 0.5 s" in shown and "Left out Note (text)" in shown and "\x1b" not in shown
    assert (here / "runs.png").read_bytes().startswith(b"\x89PNG")
    found = shell.json("read runs.csv")
    assert [(c["name"], c["unit"], c["gaps"]) for c in found["channels"]] == [("$\\x\x1b", "V", 1)]
    assert [(r["name"], r["dt"]) for r in found["runs"]] == [("Run #1", 0.5), ("Run #2", 0.25)]


def test_every_run_is_passed_on_and_cut_by_its_own_times(runs):
    data = measurements(["runs.csv"], None, {"since": 5.0, "until": 10.0})
    spans = [(r.time[0], r.time[-1], r.time.size) for r in as_recordings(data, uneven=True)]
    assert spans == [(5, 10, 11), (5, 10, 21)]


def test_a_misfit_file_is_one_line(shell, here):
    (here / "notes.txt").write_text("Nothing was measured.\n")
    assert "no rows of numbers" in shell.error("read notes.txt")
