"""Covariant Lyapunov vectors of any system."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._checks import positive, require_memory
from .._progress import progress_bar
from .._results import provenance
from .._types import TimeSeries
from ..errors import InputError, warn
from ..systems.instruments.driving import driven, require_covered
from ..systems.protocol import System
from ..systems.simulation import whole_steps
from ..xla.fusion import last_path
from .benettin.benettin import LIMIT
from .benettin.request import parse_request
from .benettin.runs import CEILING, Runner
from .checks.verdict import Estimate, modes_named
from .clv.ginelli import KEPT, Passes, Point, shown_size
from .clv.pairs import Modes, expanded, label, measurable, members, modes_of, split
from .clv.spin import TOLERANCE, doubling, spin_down, spin_up
from .clv.window import Window
from .spectrum import units


def free_vectors(
    system: System,
    T: float,
    k: int | None = None,
    *,
    every: float | None = None,
    pairs: object = None,
    vectors: bool | None = None,
    neutral: int | None = None,
    transient: float | None = None,
    spin: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: TimeSeries | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """`covariant_vectors`, from the system's own run."""
    system = driven(system, drive)
    request = parse_request(system, positive("T", T), k, transient, interval, seed, progress)
    k, dt, components = request.k, system.dt, shown_size(system)
    wanted = [] if pairs is None else expanded(pairs, k)
    labels = [label(a, b, k) for a, b in wanted]
    keep = pairs is None if vectors is None else bool(vectors)
    split(np.zeros(k), np.zeros(k, bool), neutral)
    spun = None if spin is None else math.ceil(positive("spin", spin) / dt - 1e-9)
    if system._rig.drive is not None:
        spun = _spin_within(system, request, spun)
    stride = request.interval if every is None else whole_steps("every", every, dt)
    columns = components * (1 + k * keep) + len(wanted) + 4 * k + 4
    _require_room(request.steps or 1, stride or min(10, request.steps or 1), columns)

    runner = Runner([system], request._replace(interval=None))
    start, pilot = runner.settled()
    pilot = pilot or runner.pilot(start)
    if failure := runner.failure(pilot.end, 0):
        raise failure
    # The pilot's interval aims at the edge of what is safe. A fixed one must leave room for bursts.
    natural = max(1, int(pilot.interval / 3))
    longest = min(request.interval, math.ceil(pilot.interval)) if request.interval else natural
    stride = stride or (1 if system.discrete else min(10, longest, request.steps or 1))
    parts, samples = -(-stride // longest), (request.steps or 1) // stride + 1
    passes = Passes(runner, max(natural, longest))
    checkpoints = parts * (system.u0.size * (k + 1) / passes.length + 2)
    _require_room(request.steps or 1, stride, columns + checkpoints)

    rng = np.random.default_rng([request.seed, 1])
    most = spun or int(min(max(4 * pilot.steps, 4096), CEILING / 4 / runner.cost) + 1)
    point = Point(start.u[0], start.vectors[0], int(start.step))
    stages = doubling(spun or pilot.steps // 4, most, natural)
    steps = np.tile(np.diff(np.arange(parts + 1) * stride // parts), samples)
    with progress_bar(2 * int(steps.sum()), "covariant vectors", progress) as bar:
        first, error_up = spin_up(passes, point, stages, rng)
        window = Window(passes, first, steps, parts, bar)
        stages = doubling(first.step - point.step, most, natural)
        last, error_down, beyond = spin_down(passes, window.end, stages, rng)
        estimate = window.estimate(runner, pilot)
        names = split(estimate.exponent, estimate.zero, neutral)
        modes = [tuple(modes_of(side, k, members(names)) for side in pair) for pair in wanted]
        found = window.backward(last, modes, keep, bar)

    converged = (np.maximum(error_up, error_down) < TOLERANCE) & (window.loss < LIMIT)
    notes = _warnings(estimate, converged, dict(zip(labels, modes, strict=True)), components)
    if not system._origin.learned:
        notes = [*system._evidence.doubts, *notes]
    if notes:
        warn(" ".join(notes))
    variables = {
        **found,
        "state": (("time", "component"), window.state),
        "finite_time_exponent": (("time", "mode"), window.growth / (stride * dt)),
        "exponent": ("mode", estimate.exponent),
        "stderr": ("mode", estimate.stderr),
        "trusted": ("mode", estimate.trusted),
        "subspace": ("mode", names),
        "converged": ("mode", converged),
        "regime": ((), estimate.regime),
    }
    times = system.t0 + (first.step + stride * np.arange(samples)) * dt
    require_covered(system, times[0], times[-1])
    coords = {
        "time": ("time", times, units(system, "time")),
        "mode": np.arange(1, k + 1),
        "component": list(system.components),
        **{name: ("component", values) for name, values in system.coordinates.items()},
        **({"pair": labels} if wanted else {}),
    }
    if system._past:
        coords["lag"] = ("lag", system._past.lags, units(system, "time"))
    attrs = provenance(
        system=repr(system),
        dt=stride * dt,
        time_unit=system.time_unit,
        T=float(T),
        k=k,
        transient=point.step * dt,
        spin_up=(first.step - point.step) * dt,
        spin_down=beyond * dt,
        interval=stride * dt / parts,
        seed=request.seed,
        path=last_path(),
        notes="\n".join(dict.fromkeys([*notes, *estimate.notes])),
    )
    labelled = {name: (*v, units(system, name)) for name, v in variables.items()}
    return xr.Dataset(labelled, coords, attrs)


def _spin_within(system: Any, request: Any, spun: int | None) -> int:
    """The steps of spin at each end, which by default take what is left of the input."""
    used, drive = request.transient + request.steps, system._rig.drive
    spun = spun or max(1, int(0.45 * ((drive.end - system.t0) / system.dt - used)))
    require_covered(system, system.t0, system.t0 + (used + 2 * spun) * system.dt)
    return spun


def _require_room(steps: int, stride: int, columns: float) -> None:
    if stride > steps:
        raise InputError("every, or interval, is longer than T. Shorten it, or lengthen T.")
    require_memory(
        8 * (steps // stride + 1) * columns + KEPT,
        f"Keeping {steps // stride + 1:,} samples",
        "Thin them with every, keep only angles with pairs, or lower T or k.",
    )


def _warnings(
    estimate: Estimate,
    converged: np.ndarray,
    pairs: dict[str, tuple[Modes, ...]],
    components: int,
) -> list[str]:
    """What is wrong with the vectors. A span too short for the exponents does not harm them."""
    notes = [note for note in dict.fromkeys([estimate.changed, estimate.fault]) if note]
    if not converged.all():
        notes.append(
            f"The vectors of {modes_named(~converged)} did not converge. If their exponents are "
            "equal, only the space that they span together is defined. If the exponents are merely "
            "close, raise spin, the time that the vectors are given to converge."
        )
    void = [name for name, (a, b) in pairs.items() if not measurable(a, b, components)]
    if void:
        notes.append(
            f"The angle is NaN for {', '.join(void)}: one side has no modes, or the two have more "
            "modes than there are components."
        )
    return notes
