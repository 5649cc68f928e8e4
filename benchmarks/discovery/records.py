"""Measured rigs, each from one channel."""

from pathlib import Path

import numpy as np
from cache import kept_rows, timed
from report import table

import chaosrecon as cr
from chaosrecon.assimilation.calibration.summary import with_error

kept = kept_rows(Path(__file__).parent)


def lorenz_circuit(folder):
    return np.loadtxt(folder / "lorenz_circuit_x.txt").reshape(-1)[100:49_800], 0.005


def shinriki(folder):
    return np.loadtxt(folder / "shinriki_double_scroll.txt")[:, 0], 0.02


def laser(folder):
    return np.load(folder / "santafe_laser.npy").ravel().astype(float), 1.0


def waterwheel(folder):
    return cr.read(folder / "waterwheel.csv"), None


#: Each record, and λ1 from all of its channels where that is known.
RIGS = {
    "Lorenz circuit, per 16 µs": (lorenz_circuit, "1.10 ± 0.02"),
    "Shinriki circuit, per ms": (shinriki, "0.60"),
    "Laser, per sample": (laser, None),
    "Waterwheel, per second": (waterwheel, None),
}


def one(record, dt):
    found, seconds = timed(lambda: cr.discover(record, dt=dt, progress=False))
    if not found.fits:
        return ["no equations fit", None, round(seconds)]
    leading = cr.lyapunov(found, progress=False)
    text = with_error(leading.item(), leading.stderr.item()) + ", not trusted" * (
        not leading.trusted
    )
    return [
        f"{found.terms.sizes['term']} terms in {len(found.components)} variables",
        text,
        round(seconds),
    ]


def rigs(folder):
    rows = [
        [name, *kept(read.__name__, lambda read=read: one(*read(Path(folder)))), reference]
        for name, (read, reference) in RIGS.items()
    ]
    return table(["Rig", "Found", "λ1", "CPU s", "λ1 from all channels"], rows)
