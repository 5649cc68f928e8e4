"""`discover`: from measurements alone to equations."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import Terms
from ..._checks import count, listing, positive
from ..._progress import progress_bar
from ..._types import Observations
from ...data.observations import as_recordings
from ...data.replicates import averaged
from ...errors import InputError, warn
from ...systems.evidence import Along
from ...systems.instruments.inputs import as_inputs
from ...systems.kinds.flow import Flow
from ...systems.protocol import System
from ...systems.remaking import replaced
from ..calibration.calibrate import calibrated, posed
from ..calibration.corrected import Corrected, recast
from ..calibration.formula import require_terms
from ..calibration.history import history_of
from ..calibration.result import Calibrated, CalibrationReport
from ..calibration.summary import NO_FIT
from ..inference.posing import Request
from ..problem import time_unit_of
from ..record import Measurements, columns, measurements
from . import pruning
from .fits import Fit, price
from .library import KINK, SINE, Library, function_of
from .result import DISCOVERED, Discovered
from .rule import Rule
from .samples import samples_of
from .search import HOPELESS, MOST_VARIABLES, RIVAL, libraries, search
from .spread import of_choice

#: Nominal seconds for the search among libraries.
SECONDS = 50.0


def discover(
    observations: Observations,
    size: int | None = None,
    terms: Terms | None = None,
    inputs: Sequence[str] | Mapping[str, str] = (),
    dt: float | None = None,
    seed: int = 0,
    *,
    effort: float = 1.0,
    progress: bool | None = None,
) -> Discovered:
    """Find short equations, with any hidden variables, that explain a record.

    Flows and maps are tried, with products of up to three variables, kinks, tanh, sinh, sines and
    a periodic forcing. The search ends as soon as some equations need no model error.

    Parameters
    ----------
    observations : Dataset, array or list of them
        One recording or several, of one to six columns with 200 samples or more, at even times or
        not. NaN is a gap. Each column becomes a variable.
    size : int, optional
        The number of variables, hidden ones included: six at most. By default it is chosen.
    terms : dict, optional
        Further terms to offer, each a name and a function `(u, params, t)` that gives one number.
        `u` holds the measured columns, and `params` the inputs by name.
    inputs : sequence of str, or dict, optional
        Columns that drive the system, as for `Flow`. They get no equation.
    dt : float, optional
        The sampling interval, where the observations do not give it.
    seed : int
        For the starts of the search.
    effort : float
        A factor on the time after which the search gives up, which is about a minute.
    progress : bool, optional
        Whether to show progress; by default on a terminal only.

    Returns
    -------
    Discovered
        A `Calibrated`, which every verb takes. If no equations fit, its `fits` is False.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.logistic(3.8), 1000), noise=0.01)
    >>> cr.discover(x).terms.coefficient.values.round(1).tolist()
    [3.8, -3.8]
    """
    seed, seconds = count("seed", seed, least=0), SECONDS * positive("effort", effort)
    blank, record, unit = _read(observations, inputs, dt)
    measured = len(blank.components)
    if size is not None and not measured <= (size := count("size", size)) <= MOST_VARIABLES:
        raise InputError(
            f"size counts the measured columns too, so it must be from {measured} to "
            f"{MOST_VARIABLES}; got {size}."
        )
    if terms is not None:
        require_terms(terms, blank, True)
    own, rng = tuple((terms or {}).items()), np.random.default_rng([seed, 11])
    # A trial may overflow on the way. It then counts as a poor one, which needs no warning.
    with (
        np.errstate(all="ignore"),
        progress_bar(round(seconds), "discovering", progress, "round") as bar,
    ):
        samples = samples_of(screened := measurements(blank, record, None))
        shares = dict(libraries(samples, size, blank.inputs, own))
        fits = search(samples, shares, seconds, rng, bar.update)
        found = _refuted(fits[0]) or _calibrated(
            fits, seconds, record, blank._rig.inputs, seed, rng
        )
    if isinstance(found, str):
        found = _nothing(blank, screened, found)
        warn(found.report.doubts[0])
    unit = "sample" if unit == "sample" else found.report.time_unit
    return recast(found, Discovered, report=dataclasses.replace(found.report, time_unit=unit))


def _read(
    observations: Observations, inputs: Any, dt: float | None
) -> tuple[Flow, Measurements, str]:
    """Equations with no terms for the measured columns, the record, and its unit of time."""
    first = as_recordings(averaged(observations)[0], dt=dt, uneven=True)[0]
    labels, driving = first.component.values.tolist(), as_inputs(inputs, ())[0]
    if missing := [name for name in driving if name not in labels]:
        raise InputError(
            f"There is no column for the input {missing[0]!r}: the columns are {listing(labels)}."
        )
    names = [name for name in labels if name not in driving]
    if not 0 < len(names) <= MOST_VARIABLES:
        raise InputError(
            f"Equations can be found for 1 to {MOST_VARIABLES} measured columns, and there are "
            f"{len(names)}. Pick some (columns=, --columns); or use fit, which takes any number."
        )
    rule = Rule(Library(len(names), (0.0,) * len(names), 0, inputs=driving), ())
    blank = Flow(
        rule, np.zeros(len(names)), {}, dt=first.attrs["dt"], components=names, inputs=inputs
    )
    dt = 1.0 if first.attrs["time_unit"] == "sample" else dt
    return blank, columns(blank, observations, dt), first.attrs["time_unit"]


def _refuted(dense: Fit) -> str:
    """Why even the best equations with all their terms are no description of the record."""
    if dense.noise.min() > 0.6:
        return "the best of them take most of the record for noise"
    if dense.error > HOPELESS:
        return f"the best of them stray by {dense.error:.0%} of its size in a sixth of a cycle"
    return ""


def _calibrated(
    fits: list[Fit],
    seconds: float,
    record: Measurements,
    shapes: object,
    seed: int,
    rng: np.random.Generator,
) -> Calibrated | str:
    """The shortest equations, calibrated on the whole record; or why they do not fit."""
    best, *others = pruning.shortest(fits[0], seconds / 2, rng)
    system, learn = _system(best, record, shapes)
    request = Request(dict.fromkeys(sorted(learn)), correction=False, seed=seed)
    try:
        found = calibrated(*posed(system, record, request), request, int, faults=False)
    except InputError:
        return "left to run, the best of them diverge or move at another pace"
    if not found.fits:
        return "the best of them stray from it, or cannot forecast it"
    rivals = [
        one
        for one in others
        if pruning.merit(one) > pruning.merit(best) - RIVAL * price(best.model)
    ]
    choice = of_choice([best, *fits, *rivals], found.report.along, record.drives[0], rng)
    changes: Any = {
        "verdict": DISCOVERED,
        "misfit": (np.nan, found.report.misfit[1]),
        "choice": tuple(choice.tolist()),
        "regular": best.model.samples.regular,
    }
    return replaced(found, report=dataclasses.replace(found.report, **changes))


def _system(fit: Fit, record: Measurements, shapes: object) -> tuple[System, list[str]]:
    """A fit's equations in the record's units, and those of their parameters that fix no scale."""
    model, library, vector = fit.model, fit.model.library, fit.peak.vector
    numbers, held, powers = model.numbers(vector), pruning.scales(model, vector), library.scalings()
    # The scales are set so that the numbers which fix them are round, and 1 within a kink.
    wanted = np.array([float(f"{x:.2g}") for x in np.abs(numbers)])
    library.split(wanted).weights[np.array(library.curves) == KINK] = 1
    logs = np.linalg.lstsq(powers[held], np.log(wanted / np.abs(numbers))[held])[0]
    numbers = np.where(held, np.sign(numbers) * wanted, numbers * np.exp(powers @ logs))
    for kind, weights in zip(library.curves, library.split(numbers).weights, strict=True):
        weights[0] = weights[0] % (2 * np.pi) if function_of(kind) == SINE else weights[0]
    row = np.flatnonzero(model.settled)[model.settled.sum() // 4]
    hidden = library.size - library.measured
    u0 = model.physical(vector)[row] * np.exp(np.pad(logs[:hidden], (library.measured, 0)))
    taken = [*record.sensors, *library.inputs]
    free = [name for i in range(len(taken) + hidden) if (name := f"h{i + 1}") not in taken]
    rule = Rule(library, tuple(np.flatnonzero(pruning.kept(fit)).tolist()), model.tick)
    dt, t0 = model.samples.interval / model.steps, model.samples.time[row]
    system = rule.system(numbers, u0, [*record.sensors, *free[:hidden]], dt, t0, shapes)
    return system, [name for place, name in rule.names.items() if not held[place]]


def _nothing(blank: Flow, record: Measurements, why: str) -> Calibrated:
    """The answer when no equations fit: no terms, and no exponents."""
    size, about = len(blank.components), record.data[0].attrs
    unknown, states = (np.nan,) * size, np.nanmean(record.values[0], axis=0, keepdims=True)
    doubt = (
        f"No equations were found that fit the record: {why}. It may be driven by noise, or drift, "
        "or need other terms (terms=) or a longer search (effort=). fit, and chaosrecon lyap, need "
        "no equations."
    )
    report = CalibrationReport(
        NO_FIT, blank.components, time_unit_of(blank, about["time_unit"]), {}, {}, {}, (),
        history_of([dict.fromkeys(("loss", "validation", "model_error"), np.nan)]),
        sizes=np.zeros(size), pushes=0 * states, noise=np.array(unknown), misfit=(np.nan, np.nan),
        gain=0.0, state_systematic=np.array(unknown), systematic=unknown, doubts=(doubt,),
        along=Along(unknown, unknown, float(np.ptp(record.data[0].time.values)), (unknown,)),
        states=states, times=record.data[0].time.values[:1], draws=(),
    )  # fmt: skip
    system = Corrected.of(blank._rig.driven(record.drives[0], blank.t0))
    return recast(system, Calibrated, report=report)
