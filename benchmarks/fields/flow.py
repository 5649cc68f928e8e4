"""Kolmogorov flow from probes. The truth is exponax's, on a grid twice as fine as the filter's."""

import functools
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

sys.path.append(str(Path(__file__).parents[1]))

from isolation import answer, in_process
from report import IMAGES, table
from solver import exponax_run, kept
from tiny import few, sized

import chaosrecon as cr

FINE, SAMPLES, INTERVAL, NOISE = 64, sized(300, 100), 0.5, 0.05


@functools.cache
def vorticity(seed, samples=SAMPLES):
    """(time, x, y), after 200 time units from a random start."""
    start = np.random.default_rng(seed).standard_normal((FINE, FINE))
    return exponax_run(FINE, 0.025, 20, 400 + samples)(start - start.mean())[400:]


def on_grid(values, every=1):
    axis = np.arange(0, FINE, every) * 2 * np.pi / FINE
    coords = {"time": INTERVAL * np.arange(len(values)), "x": axis, "y": axis}
    return xr.DataArray(values[:, ::every, ::every], coords, name="vorticity")


def probed(values, places, seed):
    """Both velocities at `places`, summed from the Fourier modes here, with noise."""
    kx, ky = np.meshgrid(*[np.fft.fftfreq(FINE, 1 / FINE)] * 2, indexing="ij")
    stream = np.fft.fft2(values) / np.maximum(kx**2 + ky**2, 1) / FINE**2
    columns = {
        f"{name}({x}, {y})": (stream * 1j * k * np.exp(1j * (kx * x + ky * y))).sum((1, 2)).real
        for x, y in places
        for name, k in (("u", ky), ("v", -kx))
    }
    y = np.column_stack(list(columns.values()))
    y += NOISE * y.std(axis=0) * np.random.default_rng([seed, 1]).standard_normal(y.shape)
    coords = {"time": INTERVAL * np.arange(len(y)), "component": list(columns)}
    return xr.DataArray(y, coords).to_dataset(name="state")


def scattered(number, seed):
    return np.random.default_rng([seed, 2]).uniform(0, 6.28, (number, 2)).round(3).tolist()


def scores(full, values):
    """Over the last two thirds, settled or not: the error, and the share within two errors."""
    grid = cr.gridded(full).isel(time=slice(len(values) // 3, None))
    true = values[len(values) // 3 :, ::2, ::2]
    error = grid.state.values - true
    inside = np.abs(error) < 2 * grid.stderr.values
    return float(np.sqrt((error**2).mean() / true.var(axis=0).mean())), float(inside.mean())


def calibrated(seed):
    values = vorticity(seed)
    measured, began = probed(values, scattered(16, seed), seed), time.perf_counter()
    found = cr.calibrate(cr.systems.kolmogorov(Re=26), measured, learn="Re")
    full = cr.reconstruct(found, measured)
    seconds, (error, inside) = time.perf_counter() - began, scores(full, values)
    if seed == 1:
        figure = cr.plot.field(full, on_grid(values))[0, 0].figure
        figure.savefig(IMAGES / "fields_flow.png", dpi=70)
    Re = f"{found.parameters['Re']:.3f} ± {found.stderr['Re']:.3f}"
    return [seed, found.verdict, Re, f"{error:.2%}", f"{inside:.1%}", seconds]


def from_a_guess():
    rows = [kept(f"flow {n}", lambda n=n: in_process(__file__, n)) for n in few((1, 2, 3))]
    return table(["Draw", "Verdict", "Re", "Error", "Within two errors", "Seconds"], rows)


def by_number(seed=1):
    def row(number):
        values, flow = vorticity(seed, SAMPLES + 300), cr.systems.kolmogorov()
        measured = probed(values[:SAMPLES], scattered(number, seed), seed)
        full = cr.reconstruct(flow, measured)
        error, inside = scores(full, values[:SAMPLES])
        # Forecasts from the filter's own states, each of which has seen no later sample.
        before = cr.reconstruct(flow, measured, smooth=False).state.values
        horizons = []
        for start in range(SAMPLES // 3, SAMPLES, 10):
            run = cr.trajectory(cr.remake(flow, u0=before[start]), 150, sample_dt=INTERVAL)
            true = values[start : start + 301, ::2, ::2].reshape(301, -1)
            off = ((run.state.values - true) ** 2).mean(axis=1) > 0.25 * values.var(axis=0).mean()
            horizons.append(INTERVAL * np.append(off, True).argmax())
        method = full.attrs["method"]
        return [number, method, f"{error:.2%}", f"{inside:.1%}", float(np.median(horizons))]

    rows = [kept(f"probes {n}", lambda n=n: row(n)) for n in sized((1, 2, 4, 9, 16, 36), [16])]
    return table(["Probes", "Filter", "Error", "Within two errors", "Horizon"], rows)


def chosen_and_random(number=4, seed=1):
    flow, values = cr.systems.kolmogorov(), vorticity(seed)
    lattice = ((np.indices((8, 8)).reshape(2, -1).T + 0.5) * np.pi / 4).round(3).tolist()

    def error(places):
        return scores(cr.reconstruct(flow, probed(values, places, seed)), values)[0]

    def chosen():
        candidates = {
            str(j): {f"{name}{j}": cr.Sensor(name, at=tuple(at)) for name in "uv"}
            for j, at in enumerate(lattice)
        }
        found = cr.place_sensors(flow, candidates, number, sample_dt=INTERVAL)
        return error([lattice[int(j)] for j in found.candidate.values])

    random = [
        kept(f"random {n}", lambda n=n: error(scattered(number, 10 + n))) for n in few(range(7))
    ]
    errors = [kept("chosen", chosen), *np.quantile(random, [0, 0.5, 1])]
    header = ["Chosen", "Random: the best of 7", "The median", "The worst"]
    return table(header, [[f"{one:.2%}" for one in errors]])


if __name__ == "__main__":
    answer(calibrated(int(sys.argv[1])))
