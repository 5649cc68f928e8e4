"""Exact equations: the filter on the cases of Özalp et al. (2023)."""

from cache import timed
from paper import cases as paper
from report import table
from store import kept
from tiny import few, sized

import chaosrecon as cr

#: Every fourth site is measured.
HIDDEN = {**paper.HIDDEN, "l96-15": [i for i in range(20) if i % 4]}
CASES = [
    *((setup, 0.0) for setup in paper.HIDDEN),
    *((setup, 0.2) for setup in ("l96-2", "l96-6", "l96-10")),
    ("l96-15", 0.1),
    ("ks", 0.1),
]


def row(setup, noise):
    family = setup.split("-")[0]
    system, samples = paper.equations(family), 16_000 if family == "ks" else sized(30_000, 3000)
    truth = cr.trajectory(paper.started(family, 1), samples * system.dt, transient=250)
    if paper.collapsed(truth):
        raise RuntimeError("The run came to rest, and a forecast of it would look perfect.")
    seen = cr.observe(truth, hidden=HIDDEN[setup], noise=noise)
    scores, seconds = timed(lambda: cr.evaluate(system, truth, observations=seen))
    hidden = scores.sel(component=~scores.observed)
    name = "KS" if family == "ks" else "Lorenz-96"
    return [
        f"{name}, {len(HIDDEN[setup])} of {system.u0.size} hidden",
        f"{noise:g}",
        scores.method,
        float(scores.horizon.mean()),
        f"{float(hidden.reconstruction_error.mean()):.2g}",
        f"{float(hidden.coverage.mean()):.1%}",
        "yes" if "lost the track" in scores.notes else "no",
        "yes" if "roughly" in scores.notes else "no",
        round(seconds),
    ]


def paper_table():
    rows = [
        kept(f"exact {setup} {noise}", lambda a=(setup, noise): row(*a))
        for setup, noise in few(CASES)
    ]
    header = ["Case", "Noise", "Filter", "Horizon", "Hidden error", "Within two errors"]
    return table([*header, "Track lost", "Called rough", "CPU seconds"], rows)
