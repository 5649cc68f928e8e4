"""The angles between the covariant vectors of KS, from the equations and from the models."""

import resource

import xarray as xr
from cache import code
from cases import Case, cached, data_key, equations, file_of, kept_at
from measures import at_rest, plain

import chaosrecon as cr

#: Together, 10,000 Lyapunov times.
RUNS, SPAN = 8, 14_200
#: Modes are numbered as in the equations' spectrum, where 7 to 10 are zero or nearly so.
UNSTABLE, NEUTRAL, STABLE = range(1, 7), range(7, 11), range(11, 26)
PAIRS = {
    "unstable, neutral": (UNSTABLE, NEUTRAL),
    "unstable, stable": (UNSTABLE, STABLE),
    "neutral, stable": (NEUTRAL, STABLE),
    **{f"v{a}, v{b}": ([a], [b]) for a, b in [(1, 20), (13, 21), (28, 29), (29, 30), (30, 32)]},
}
SOURCES = ("equations", "PI", "LH")


class MeanFree(cr.System):
    """KS without its conserved mean, a direction that no model has. The rest is unchanged."""

    field: cr.System
    u0: object
    dt: float
    components: tuple

    def step(self, u, t):
        moved = self.field.step(u, t)
        return moved - moved.mean()


def system(source):
    if source != "equations":
        return plain(cr.load(file_of(Case("ks", source), "model")))
    field = equations("ks")
    return MeanFree(field, field.u0, field.dt, field.components)


def without_mean(modes):
    return sorted({mode - (mode >= 10) for mode in modes})


def one_run(source, seed):
    pairs = [tuple(map(without_mean, pair)) for pair in PAIRS.values()]
    run = cr.covariant_vectors(
        system(source), SPAN, 35, every=5, pairs=pairs, transient=500, spin=2000, seed=seed
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    kept = run[["angle"]].assign_coords(pair=list(PAIRS))
    return kept.assign(gigabytes=peak, resting=at_rest(run))


def file_for(source, run):
    made = data_key("ks") if source == "equations" else file_of(Case("ks", source), "model").name
    return kept_at(f"ks_angles_{source}_{run}", made, code("systems", "stability", __file__))


def angles(source):
    """The runs that kept moving, side by side. Others are replaced, up to as many again."""
    kept, seed = [], 0
    while len(kept) < RUNS and seed < 2 * RUNS:
        seed += 1
        run = cached(file_for(source, seed), lambda seed=seed: one_run(source, seed))
        kept += [] if run.resting else [run]
    return xr.concat(kept, "recording", join="override").assign_attrs(at_rest=seed - len(kept))


def measured():
    return all(file_for(source, RUNS).exists() for source in SOURCES)


def physical_modes():
    """Counted on the equations as they are, with the mean."""

    def compute():
        run = cr.covariant_vectors(equations("ks"), SPAN, 35, every=5, pairs="splits", seed=1)
        return cr.physical_modes(run).to_dataset(name="modes")

    return cached(file_for("equations", "modes"), compute).modes


def measure_all():
    physical_modes()
    for source in SOURCES:
        angles(source)
