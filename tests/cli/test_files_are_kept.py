"""No command replaces a file that it reads, or one that it was not told to write."""

import os
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from chaosrecon_cli import main

TABLE = "time,x\n" + "".join(f"{i},{i * i % 7}\n" for i in range(50))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("mine.csv", "other.csv", "mine.png"):
        Path(name).write_text(TABLE)
    os.symlink("mine.csv", "soft.csv")
    os.link("mine.csv", "hard.csv")
    Path("reads.py").write_text(
        "import chaosrecon as cr\nopen('mine.csv').close()\nsystem = cr.systems.henon()"
    )


@pytest.mark.parametrize("output", ["mine.csv", "./soft.csv", "hard.csv"])
@pytest.mark.parametrize(
    "line",
    [
        "reconstruct henon other.csv --after mine.csv",
        "forecast henon other.csv -T 1 --drive mine.csv",
        "evaluate henon other.csv --observations mine.csv",
        "simulate henon --truth mine.csv",
        "train other.csv --labels mine.csv",
        "lyap henon --along mine.csv",
        *(f"{verb} henon --drive mine.csv" for verb in ("simulate", "lyap", "clv", "place")),
        "sweep henon -g a=1 --drive mine.csv",
        "simulate reads.py",
        "read mine.csv",
    ],
)
def test_an_input_is_not_replaced(line, output):
    result = CliRunner().invoke(main, [*shlex.split(line), "-o", output])
    assert result.exit_code and "is an input and would be overwritten" in result.output
    assert Path("mine.csv").read_text() == TABLE


def test_a_picture_that_was_not_named_gets_a_free_name():
    for expected in ("mine-2.png", "mine-3.png"):
        assert expected in CliRunner().invoke(main, ["plot", "mine.csv"]).output
        assert Path(expected).read_bytes().startswith(b"\x89PNG")
    assert Path("mine.png").read_text() == TABLE
