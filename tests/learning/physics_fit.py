"""The physics-informed fit whose model and half-way checkpoint are kept beside this file.

`python physics_fit.py` wrote both under release 0.1.0. They belong to this data and these
keywords, so neither may be edited.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import chaosrecon as cr

MODEL = Path(__file__).with_name("model-physics-format-1.nc")
CHECKPOINT = Path(__file__).with_name("checkpoint-physics-format-1.nc")


def lorenz(samples=3000, dt=0.03):
    """By RK4 in plain arithmetic, which is the same to the bit on every machine."""

    def slope(u):
        x, y, z = u
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    states = [np.array([-6.0, -9.0, 18.0])]
    while len(states) < samples:
        u = states[-1]
        k1 = slope(u)
        k2 = slope(u + dt / 2 * k1)
        k3 = slope(u + dt / 2 * k2)
        states.append(u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + slope(u + dt * k3)))
    return pd.DataFrame(states, pd.Index(dt * np.arange(samples), name="time"), list("xyz"))


def fit(checkpoint):
    guess = cr.systems.lorenz63(rho=31, dt=0.03)
    brief = {"cells": 8, "updates": 800, "learning_rate": 0.01}
    return cr.fit(lorenz()[["x", "z"]], physics=guess, learn="rho", checkpoint=checkpoint, **brief)


if __name__ == "__main__":
    saves, replace = [], os.replace

    def keep_the_fifth(draft, path):
        replace(draft, path)
        saves.append(path)
        if len(saves) == 5:
            shutil.copy(path, CHECKPOINT)

    with tempfile.TemporaryDirectory() as folder, mock.patch("os.replace", keep_the_fifth):
        model = fit(Path(folder, "checkpoint.nc"))
    cr.save(model, MODEL)
