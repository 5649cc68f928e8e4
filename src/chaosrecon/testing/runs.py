"""What the statistical assertions share: how long to run, and a network that has read some data."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._checks import count, listing, positive
from .._types import Observations
from ..data.observations import as_recordings
from ..errors import DivergenceError, InputError
from ..foreign.black_box import BlackBox
from ..io.reading import read
from ..learning.prediction import NetworkPredictor
from ..learning.protocol import Network
from ..stability.benettin.request import parse_request
from ..stability.benettin.runs import Runner
from ..stability.cost import step_cost
from ..systems.protocol import System, require_system
from ..systems.remaking import replaced
from ..systems.simulation import trajectory

#: A default run, in Lyapunov times. It shows differences of about 1/√FOLDS, or 3%.
FOLDS = 1000
#: The most steps in a default run, its most nominal seconds, and the most samples kept of a run.
_STEPS, _SECONDS, _SAMPLES = 1_000_000, 30.0, 100_000


def require_free(system: System, name: str) -> None:
    if isinstance(system, xr.Dataset | xr.DataArray | np.ndarray | str | os.PathLike):
        raise InputError(
            f"{name} is a plain run, and this check needs to step the model from states of its "
            "own choosing. Wrap the model in BlackBox. assert_same_climate and assert_bounded "
            "take a run."
        )
    require_system(system, name)
    if inputs := list(system._rig.inputs):
        raise InputError(
            f"{name} is driven by {listing(inputs)}, and has no run of its own. Write the "
            "forcing as a function of t, or hold it against a record with evaluate."
        )


def recordings_of(run: Observations, dt: float | None = None) -> list[xr.Dataset]:
    """The recordings of a run or its file. Samples that have no times are `dt` apart."""
    run = read(run) if isinstance(run, str | os.PathLike) else run
    records = as_recordings(run)
    return as_recordings(run, dt=dt) if records[0].attrs["time_unit"] == "sample" else records


def rollout_of(run: Observations, dt: float | None = None) -> list[xr.Dataset]:
    """A model's own run. It has no gaps, so a value that is missing is one that diverged."""
    try:
        records = recordings_of(run, None if dt is None else positive("dt", dt))
    except DivergenceError:
        raise diverged(DivergenceError("Its run holds infinity.")) from None
    for one in records:
        if (lost := ~np.isfinite(one.state.values).all(axis=1)).any():
            when = one.time.values[lost.argmax()]
            raise diverged(DivergenceError(f"Its run has NaN at t = {when:g}."))
    return records


def span_of(system: System, T: float | None, *others: System, folds: float = FOLDS) -> float:
    """`T`, or else so many of the system's Lyapunov times, as far as all can afford it."""
    if T is not None:
        return positive("T", T)
    runner = Runner([system], parse_request(system, None, 1, None, None, 0, False))
    rate = np.nan_to_num(runner.pilot(runner.first()).folds) / system.dt
    longest = min(one.dt * min(_STEPS, _SECONDS / step_cost(one, 2)) for one in (system, *others))
    # A fast decay is over in a few steps, which would be too few to judge by.
    return float(f"{min(max(folds / (rate + 1e-300), folds * system.dt), longest):.2g}")


def run_of(system: System, T: float, seed: int, every: float | None = None) -> xr.Dataset:
    """A run of this seed's own, after a tenth as long again, with samples about `every` apart."""
    rng = np.random.default_rng(count("seed", seed, least=0))
    # One factor for the whole state keeps every linear symmetry.
    start = replaced(system, u0=system.u0 * (1 - 1e-9 * rng.uniform(0.1, 1)))
    most = min(_SAMPLES, 2**24 // len(system.components))
    steps = round(every / system.dt) if every else math.ceil(T / system.dt / most)
    keywords: Any = {"transient": T / 10, "sample_dt": max(1, steps) * system.dt, "seed": seed}
    return trajectory(start, T, **keywords, progress=False)


def named_like(records: list[xr.Dataset], names: Sequence[str]) -> list[xr.Dataset]:
    """The records with those labels, if they have as many columns and no labels of their own."""
    if records[0].attrs.get("labelled", True) or records[0].sizes["component"] != len(names):
        return records
    return [one.assign_coords(component=list(names)) for one in records]


def allowed_for(system: System, tolerance: float) -> float:
    """A black box's derivatives are no better than its differences."""
    rough = system._bridge.differences.error if isinstance(system, BlackBox) else 0
    return max(tolerance, 300 * rough)


def named_alike(system: System, names: Sequence[str]) -> System:
    """The system with the reference's labels, if it has as many components and none of its own."""
    names = tuple(names)
    if set(names) & set(system.components):
        return system
    if len(names) != len(system.components) or system.components[0] != "x0":
        raise InputError(
            f"The system has {listing(system.components)}, but the reference has {listing(names)}. "
            "They are matched by name: give the system the same, with components=."
        )
    new = dict(zip(system.components, names, strict=True))
    fed = {"fed": tuple(new[one] for one in system.observed)} if isinstance(system, Network) else {}
    return replaced(system, components=names, **fed)


def warmed(system: System, reference: Observations) -> System:
    """A network of the user's own, once it has read the reference. Its own start may be blank."""
    if not isinstance(system, Network) or system._on_attractor:
        return system
    if isinstance(reference, System):
        if not set(system.observed) <= set(reference.components):
            return system
        steps = 2 * system._habits.history + 100
        run = trajectory(
            reference, steps * system.dt, transient=1000 * reference.dt, progress=False
        )
        time = np.arange(run.time[0], run.time[-1], system.dt)
        reference = run.interp(time=time, method="cubic").assign_attrs(time_unit=system.time_unit)
    return NetworkPredictor(system, reference, None, False).running


def diverged(error: DivergenceError) -> AssertionError:
    return AssertionError(f"Left to run, the system does not stay finite. {error}")
