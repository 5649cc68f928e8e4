"""Measured rigs, each from its textbook equations and the defaults."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import chaosrecon as cr

GEOMETRY = {"down": 1199.2, "across": 1222.8, "L1": 601.7, "L2": 461.0}
DYNAMICS = {"A1": 0.15, "B1": 90, "k1": 0.05, "A2": 1.2, "B2": 110, "k2": 0.05}
BEDS = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


def double_pendulum(u, p, t):
    a, b, da, db = u
    cos, sin = jnp.cos(a - b), jnp.sin(a - b)
    upper = -p["A1"] * db**2 * sin - p["B1"] * jnp.sin(a) - p["k1"] * da
    lower = p["A2"] * da**2 * sin - p["B2"] * jnp.sin(b) - p["k2"] * (db - da)
    coupling = 1 - p["A1"] * p["A2"] * cos**2
    return [
        da,
        db,
        (upper - p["A1"] * cos * lower) / coupling,
        (lower - p["A2"] * cos * upper) / coupling,
    ]


ELBOW = {
    "elbow down": lambda u, p, t: p["down"] + p["L1"] * jnp.cos(u[0]),
    "elbow across": lambda u, p, t: p["across"] + p["L1"] * jnp.sin(u[0]),
}
TIP = {
    "tip down": lambda u, p, t: ELBOW["elbow down"](u, p, t) + p["L2"] * jnp.cos(u[1]),
    "tip across": lambda u, p, t: ELBOW["elbow across"](u, p, t) + p["L2"] * jnp.sin(u[1]),
}


def film(folder):
    markers = pd.read_csv(Path(folder, "double_pendulum.csv"), header=None).iloc[5200:12000, 2:]
    return pd.DataFrame(markers.to_numpy(float), markers.index / 400, [*ELBOW, *TIP])


def pendulum(folder, sensors=TIP, geometry=None, u0=(1, 1, 0, 0), seed=0):
    """`geometry` is a guess of the pivot and the lengths, if they are to be learned."""
    data, params = film(folder), DYNAMICS | (geometry or GEOMETRY)
    names = ["a", "b", "da", "db"]
    guess = cr.Flow(double_pendulum, u0, params, dt=0.0025, components=names, sensors=sensors)
    found = cr.calibrate(
        guess, data[list(sensors)], learn=None if geometry else DYNAMICS.keys(), seed=seed
    )
    full = cr.reconstruct(found, data[list(sensors)])
    elbow = cr.observe(full, system=cr.remake(found, sensors=ELBOW)).state.values
    true, settled = data[list(ELBOW)].to_numpy(), full.settled.values
    error = np.sqrt(np.mean((elbow - true)[settled] ** 2, axis=0)) / true.std(axis=0)
    return found, full, float(error.max())


def voltage(folder, name):
    """The rows around these are padding."""
    return np.loadtxt(Path(folder, f"lorenz_circuit_{name}.txt"))[100:49_800]


def lorenz_circuit(folder):
    x, z = voltage(folder, "x"), voltage(folder, "z")
    guess = cr.remake(cr.systems.lorenz63(), sensors={"x": cr.Sensor(gain="learn", offset="learn")})
    found = cr.calibrate(guess, data := pd.DataFrame({"x": x}), dt="learn")
    full = cr.reconstruct(found, data)
    settled = full.settled.values
    ours, z = full.state.sel(component="z").values[settled], z[settled]
    return found, full, float(np.std(z - np.polyval(np.polyfit(ours, z, 1), ours)) / z.std())


def duffing(u, p, t):
    y, v = u
    return [v, (p["u"] + p["c"] - p["d"] * v - p["a"] * y - p["e"] * y**2 - p["b"] * y**3) / p["m"]]


def silverbox(folder):
    volts = pd.read_csv(Path(folder, "silverbox.csv")).iloc[:, :2]
    data = pd.DataFrame(volts.to_numpy(), volts.index / 610.35, ["u", "y"])
    params = {"m": 1e-5, "d": 1e-4, "a": 1.5, "b": 1, "c": 0, "e": 0}
    guess = cr.Flow(duffing, [0, 0], params, dt=0.0004, components=["y", "v"], inputs=["u"])
    found = cr.calibrate(guess, data.iloc[40_650:105_000])
    test = data.iloc[100:40_575]
    span = test.index[-1] - test.index[0]
    run = cr.trajectory(cr.remake(found, [0, 0]), span, sample_dt=found.interval, drive=test[["u"]])
    runs = pd.DataFrame({"measured": test.y, "predicted": run.state.sel(component="y").values})
    return found, runs, 1000 * float(np.sqrt(np.mean((runs.predicted - runs.measured) ** 2)))


def laser(folder):
    data = pd.DataFrame(
        {"intensity": np.load(Path(folder, "santafe_laser.npy")).ravel().astype(float)}
    )
    sensor = cr.Sensor(lambda u, p, t: u[0] ** 2, gain="learn", limits=(-np.inf, 255))
    guess = cr.remake(
        cr.systems.lorenz63(2, 15, 0.25, dt=0.05), [1, 1, 14], sensors={"intensity": sensor}
    )
    return cr.calibrate(guess, data, dt="learn"), data


def outbreak(u, p, t):
    susceptible, ill = u
    infections = p["b"] * susceptible * ill / 763
    return [-infections, infections - p["g"] * ill]


def influenza(folder):
    record = pd.DataFrame({"time": range(1, 15), "ill": BEDS})
    school = cr.Flow(
        outbreak, [762, 1], {"b": 1.5, "g": 0.5}, dt=0.1, components=["susceptible", "ill"]
    )
    return cr.calibrate(school, record, start={"susceptible": 762, "ill": 1}), record


def treated(u, p, t):
    cells, infectious, inert = u
    return [
        3.9e-7 * 11_000 * infectious - p["delta"] * cells,
        -p["c"] * infectious,
        480 * p["delta"] * cells - p["c"] * inert,
    ]


def viral(folder):
    start = {"cells": 15_061.3, "infectious": 1.86e6, "inert": 0}
    sensors, guess = {"V": lambda u, p, t: u[1] + u[2]}, {"c": 3.0, "delta": 0.3}
    patient = cr.Flow(
        treated, [*start.values()], guess, dt=0.02, components=[*start], sensors=sensors
    )
    record = cr.read(Path(folder, "viral_load.csv"))
    return cr.calibrate(patient, record, start=start), record


def nicholson(u, past, p, t):
    return p["P"] * past[0] * jnp.exp(-past[0] / p["N0"]) - p["delta"] * u


def blowflies(folder):
    guess = {"P": 5.0, "N0": 500.0, "delta": 0.2, "tau": 12.0}
    culture = cr.DelayFlow(nicholson, [900], guess, delays="tau", dt=0.5, components=["adults"])
    ranges = {"P": (1, 20), "N0": (100, 3000), "delta": (0.05, 1), "tau": (8, 20)}
    record = cr.read(Path(folder, "blowflies.csv"))
    return cr.calibrate(culture, record, learn=ranges), record
