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


def henon(cubic=0.0, samples=2000):
    """In plain arithmetic, which is the same to the bit on every machine."""
    x, y, rows = 0.1, 0.1, []
    for _ in range(samples + 100):
        x, y = 1 - 1.4 * x * x + y + cubic * x * x * x, 0.3 * x
        rows.append((x, y))
    return pd.DataFrame(rows[100:], columns=["x", "y"])


def fit(checkpoint):
    brief = {"cells": 8, "updates": 800, "learning_rate": 0.01}
    return cr.fit(henon()[["x"]], physics=cr.systems.henon(), checkpoint=checkpoint, **brief)


if __name__ == "__main__":
    seen = cr.observe(henon(0.03), observed="x", noise=0.005)
    cr.save(cr.calibrate(cr.systems.henon(), seen), CALIBRATION)
    cr.save(cr.fit(henon()[["x"]], dt=1, cells=12, updates=1600, ensemble=2), MODEL)
    saves, replace = [], os.replace

    def keep_the_fifth(draft, path):
        replace(draft, path)
        saves.append(path)
        if len(saves) == 5:
            shutil.copy(path, CHECKPOINT)

    with tempfile.TemporaryDirectory() as folder, mock.patch("os.replace", keep_the_fifth):
        print(fit(Path(folder, "checkpoint.nc")).history.to_pandas())
