"""`chaosrecon lyap` on measurements alone: the Lozi map, λ = 0.470 and −1.163, after a change."""

import re

import numpy as np
import pytest

import chaosrecon as cr

BRIEF = "--dt 1 --updates 800 --cells 16 --ensemble 1 -T 5000 --no-discover"


@pytest.fixture(autouse=True)
def record(here):
    x, y, values = 0.1, 0.1, []
    for step in range(8000):
        x, y = 1 - (1.7 if step > 2000 else 1.55) * abs(x) + y, 0.5 * x
        values.append(x)
    np.savetxt("x.csv", values, header="$x^$", comments="")


@pytest.mark.slow
def test_a_change_is_named_and_the_part_that_it_suggests_gets_an_answer(shell):
    found = shell.json(f"lyap x.csv {BRIEF}")
    assert not any(found["trusted"])
    assert found["verdict"].startswith("We cannot tell whether the record is chaotic")
    part = re.search(r"--from (\d+) --to \d+", found["verdict"])
    assert int(part[1]) == pytest.approx(2000, abs=200)

    text = shell(f"lyap x.csv {BRIEF} {part[0]} --plot x.svg --save-model model.nc").stdout
    exponent, stderr = map(
        float, re.match(r"The record is chaotic: λ1 = (\S+) ± (\S+)", text).groups()
    )
    assert exponent == pytest.approx(0.470, abs=min(0.02, 2 * stderr))
    assert "λ3" not in text
    spectrum = cr.lyapunovspectrum(cr.load("model.nc"), 5000)
    assert text.startswith(spectrum.verdict.item()[:80])
    assert spectrum.kaplanyorke_low < 1 + 0.470 / 1.163 < spectrum.kaplanyorke_high < 1.6


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lyap x.csv --from 5 --to 2", "--from must be a time before --to"),
        ("lyap x.csv --from nan", "--from must be a time before --to"),
        ("lyap x.csv --from 9000", "run from 0 to 7999"),
        ("lyap henon --to 10", "--to does not apply to equations"),
    ],
)
def test_times_that_pick_nothing_are_refused(shell, line, message):
    assert message in shell.error(line)
