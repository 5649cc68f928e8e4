"""The paper's experiments: their systems, their data and the list of runs."""

import functools
import hashlib
import resource
import time
from typing import NamedTuple

import numpy as np
import xarray as xr
from cache import WORK, code, digest
from tiny import BRIEFLY, sized

import chaosrecon as cr

#: The code that decides a network's weights, the rest of a model, and what is measured of it.
TRAINING = ("learning/training", "learning/network", "learning/fitting.py", "data/record.py")
EXAMINING = ("learning", "data", "series", "assimilation", "systems", "stability")
MEASURING = ("verbs", "statistics", __file__.replace("cases.py", "measures.py"))

#: The hidden sites in the authors' published code. Evenly spaced ones are easier.
HIDDEN = {
    "l96-2": [10, 18],
    "l96-6": [0, 10, 14, 16, 17, 18],
    "l96-10": [0, 2, 3, 9, 10, 11, 14, 16, 17, 18],
    "ks": [i for i in range(128) if i % 4],
}
#: The paper's recipe allows Adam 250,000 updates or more; SOAP needs far fewer.
QUICK = {"optimiser": "soap", "learning_rate": 4e-3, "schedule": "cosine", "batch": 32}
#: The settings beside `recipe="paper"`, for each way of running it.
RECIPES = {
    "paper": QUICK | {"updates": 4000},
    "paper-carried": QUICK
    | {"updates": 4000, "window": 50, "alpha": 100}
    | {"rollout": 12, "carry": True, "washout": 40},
    "paper-literal": {"window": 50, "alpha": 100},
    "paper-ks": QUICK | {"updates": 12_000, "alpha": 2, "stopping": "forecast", "patience": 1000},
}
#: The length of the record for each method. The paper's loss overfits a short one of Lorenz-96.
SAMPLES = {"l96": 16_000, "ks": 50_000}
LONG = {"l96": sized(190_000, 16_000), "ks": 50_000}


class Case(NamedTuple):
    setup: str
    #: "PI", "PI-no-replay", "LH", "ESN", or one of `RECIPES`.
    method: str
    noise: float = 0.0
    seed: int = 0

    @property
    def long(self):
        return self.method in RECIPES and self.method != "paper-literal"

    @property
    def family(self):
        return self.setup.split("-")[0]

    @property
    def name(self):
        return f"{self.setup}_{self.method}_noise{self.noise:g}_seed{self.seed}"


_L96 = ("l96-2", "l96-6", "l96-10")
CASES = [
    *(Case(setup, "PI", seed=seed) for seed in range(3) for setup in _L96),
    Case("ks", "PI"),
    *(Case(setup, "PI", noise) for noise in (0.2, 0.1) for setup in _L96),
    *(Case(setup, method) for method in ("LH", "PI-no-replay", "ESN") for setup in HIDDEN),
    *(Case("l96-6", "PI-no-replay", seed=seed) for seed in (1, 2)),
    *(Case(setup, "LH", noise) for noise in (0.2, 0.1) for setup in _L96),
    *(Case(setup, m, seed=seed) for m in list(RECIPES)[:2] for setup in _L96 for seed in range(3)),
    Case("l96-6", "paper-literal"),
    *(Case("ks", "paper-ks", seed=seed) for seed in range(3)),
]


def kept_at(name, *key):
    return WORK / f"{name}-{digest(*key)}.nc"


def cached(path, compute):
    if not path.exists():
        cr.write(compute(), path)
    return xr.load_dataset(path)


def equations(family):
    return cr.systems.kuramoto_sivashinsky() if family == "ks" else cr.systems.lorenz96()


def started(family, run):
    """The equations from a start of this run's own. Scaling keeps the mean of KS at zero."""
    system = equations(family)
    return cr.remake(system, u0=system.u0 * (1 + 0.01 * (run + 1) / np.pi))


@functools.cache
def data(family, long=False):
    """The measured run and the test run, which share nothing."""
    samples = (LONG if long else SAMPLES)[family]
    dt = equations(family).dt

    def run(first, length):
        """A run that comes to rest is passed over: a forecast of it would look perfect."""
        starts = (started(family, number) for number in range(first, 20, 2))
        runs = (cr.trajectory(start, (length - 1) * dt, transient=250) for start in starts)
        return next(one for one in runs if not collapsed(one))

    return [run(0, samples), run(1, 50_000)]


def collapsed(run):
    """Whether a run has left chaos: its energy has stopped moving, or nearly."""
    energy = cr.statistics.kinetic_energy(run).values
    return bool(energy[-len(energy) // 20 :].std() < 0.02 * energy.mean())


def observed(case, run, seed=0):
    return cr.observe(run, hidden=HIDDEN[case.setup], noise=case.noise, seed=seed)


def keywords(case):
    """Those of `fit`. True stands for the equations, or the labels."""
    if case.method == "LH":
        return {"labels": True}
    if case.method == "paper" and case.seed:
        # The first seed runs the whole grid, and the others take its choice.
        chosen = trained(case._replace(seed=0))[0].settings
        return keywords(case._replace(seed=0)) | {k: chosen[k] for k in ("window", "alpha")}
    if case.method in RECIPES:
        return {"physics": True, "recipe": "paper", **RECIPES[case.method]}
    return {"physics": True} | ({"replay": False} if case.method == "PI-no-replay" else {})


def data_key(family):
    """Chaos carries any change to the equations or their solver into these numbers."""
    return hashlib.sha256(b"".join(run.state.values.tobytes() for run in data(family))).hexdigest()


def file_of(case, kind):
    """Where a case keeps its "checkpoint", "cost", "model" or "result", under what decides it."""
    key = [case, HIDDEN[case.setup], keywords(case), data_key(case.family), code(*TRAINING)]
    key += [LONG[case.family]] * case.long
    if kind in ("model", "result"):
        key.append(code(*EXAMINING))
    if kind == "result":
        key.append(code(*MEASURING, __file__.replace("cases.py", "reservoir.py")))
    return kept_at(f"{case.name}.{kind}", *key)


def trained(case):
    """The model, and what its training cost. A finished checkpoint is only examined again."""
    path = file_of(case, "model")
    resumed, began = file_of(case, "checkpoint").exists(), time.process_time()
    if not path.exists():
        cr.save(_train(case), path)
    # CPU time does not depend on what else the machine does. A resumed run's is not known.
    seconds = float("nan") if resumed else time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cost = xr.Dataset({"seconds": seconds, "gigabytes": peak})
    return cr.load(path), cached(file_of(case, "cost"), lambda: cost)


def _train(case):
    measured, given = data(case.family, case.long)[0], keywords(case)
    # Labels are as noisy as the inputs, and agree with them where both exist.
    full = cr.observe(measured, noise=case.noise)
    seen = cr.observe(full, hidden=HIDDEN[case.setup])
    things = {"physics": equations(case.family), "labels": full}
    given |= {name: thing for name, thing in things.items() if name in given}
    return cr.fit(seen, seed=case.seed, checkpoint=file_of(case, "checkpoint"), **given | BRIEFLY)
