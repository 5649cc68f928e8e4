"""Writes the files beside this one, which every later release must open.

They belong to this data and these keywords, so neither may be edited. A new format gets new files.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pandas as pd

import chaosrecon as cr

CALIBRATION, MODEL, CHECKPOINT = (
    Path(__file__).with_name(f"{name}.nc")
    for name in ("calibration-format-1", "model-format-2", "checkpoint-format-2")
)
RIG = Path(__file__).with_name("calibration-format-2.nc")
OVEN = Path(__file__).with_name("calibration-format-3.nc")
ENDINGS = [Path(__file__).with_name(f"ending-format-{number}.nc") for number in (1, 2)]
NAMED = Path(__file__).with_name("checkpoint-format-3.nc")


def henon(cubic=0.0, samples=2000):
    """In plain arithmetic, which is the same to the bit on every machine."""
    x, y, rows = 0.1, 0.1, []
    for _ in range(samples + 100):
        x, y = 1 - 1.4 * x * x + y + cubic * x * x * x, 0.3 * x
        rows.append((x, y))
    return pd.DataFrame(rows[100:], columns=["x", "y"])


def rig():
    """Equations with a sensor's function and an input, and their record, in plain arithmetic."""
    x, y, rows = 0.1, 0.1, []
    for n in range(700):
        push = (n * n * 37 % 101) / 5000
        rows.append((2 * (x + y) + 0.5 + ((n * n * 59 + n) % 89 - 44) / 4000, push))
        x, y = 1 - 1.3 * x * x + y + push, 0.3 * x
    system = cr.Map(
        lambda u, p, n: [1 - p["a"] * u[0] ** 2 + u[1] + p["push"], 0.3 * u[0]],
        [0.1, 0.1],
        {"a": 1.25},
        components=["x", "y"],
        sensors={"volts": cr.Sensor(lambda u, p, n: u[0] + u[1], gain=(1, 3), offset="learn")},
        inputs=["push"],
    )
    return system, pd.DataFrame(rows, columns=["volts", "push"])


def oven(kept=0.5, shaking=0.01):
    """A heated oven that opens its door at 0.9, and its dated record, in plain arithmetic."""
    door = cr.Event(lambda u, p, t: u[0] - 0.9, lambda u, p, t: kept * u, direction=1)
    system = cr.Flow(
        lambda u, p, t: p["gain"] * p["heat"] - 0 * u, 0, {"gain": 0.11}, dt=1, components="w",
        inputs={"heat": "held"}, events=[door] * bool(kept), diffusion=lambda u, p, t: shaking,
    )  # fmt: skip
    w, rows = 0.0, []
    for n in range(300):
        heat = (n * n * 37 % 101) / 50 - 0.9
        rows.append((w + ((n * n * 59 + n) % 89 - 44) / 4000, None if 150 <= n < 160 else heat))
        w += 0.1 * heat
        w -= 0.45 * (w > 0.9)
    return system, pd.DataFrame(
        rows, pd.date_range("2026-01-01", periods=300, freq="s"), ["w", "heat"]
    )


def fit(checkpoint):
    brief = {"cells": 8, "updates": 800, "learning_rate": 0.01}
    return cr.fit(henon()[["x"]], physics=cr.systems.henon(), checkpoint=checkpoint, **brief)


if __name__ == "__main__":
    # CALIBRATION, of format 1, is of cr.systems.henon() on x of henon(0.03) with 0.5% noise.
    # The others were written as these are, by the first code with their format. RIG is of rig(),
    # and MODEL is cr.fit(henon()[["x"]], dt=1, cells=12, updates=1600, ensemble=2).
    cr.save(cr.calibrate(*oven(), correction=False), OVEN)
    cr.save(cr.reconstruct(cr.systems.henon(), henon()[["x"]][:100], noise=0.01), ENDINGS[-1])
    saves, replace = [], os.replace

    def keep_the_fifth(draft, path):
        replace(draft, path)
        saves.append(path)
        if len(saves) == 5:
            shutil.copy(path, NAMED)

    with tempfile.TemporaryDirectory() as folder, mock.patch("os.replace", keep_the_fifth):
        print(fit(Path(folder, "checkpoint.nc")).history.to_pandas())
