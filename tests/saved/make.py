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


def fit(checkpoint):
    brief = {"cells": 8, "updates": 800, "learning_rate": 0.01}
    return cr.fit(henon()[["x"]], physics=cr.systems.henon(), checkpoint=checkpoint, **brief)


if __name__ == "__main__":
    # CALIBRATION, of format 1, is of cr.systems.henon() on x of henon(0.03) with 0.5% noise.
    cr.save(cr.calibrate(*rig()), RIG)
    cr.save(cr.fit(henon()[["x"]], dt=1, cells=12, updates=1600, ensemble=2), MODEL)
    saves, replace = [], os.replace

    def keep_the_fifth(draft, path):
        replace(draft, path)
        saves.append(path)
        if len(saves) == 5:
            shutil.copy(path, CHECKPOINT)

    with tempfile.TemporaryDirectory() as folder, mock.patch("os.replace", keep_the_fifth):
        print(fit(Path(folder, "checkpoint.nc")).history.to_pandas())
