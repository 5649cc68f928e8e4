"""`calibrate`: from rough equations and measurements to equations that fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._arrays import Terms
from ..._checks import count, listing
from ..._progress import progress_bar
from ..._types import Observations, SensorNoise
from ...errors import InputError, warn
from ...systems.instruments.sensors import LEARN, as_range, is_prior
from ...systems.protocol import System
from ..filters.passes import Report
from ..inference import posing, scope
from ..inference.fitting import explained, uncorrectable
from ..inference.model import Model
from ..inference.posterior import posterior_of
from ..inference.unknowns import Candidate
from ..problem import Unsuitable, require_equations
from ..record import Measurements, columns, measurements, rows_in
from .assessment import assessed
from .corrected import innermost, named_parameters
from .formula import require_terms
from .history import OWN
from .result import Calibrated

#: With fewer samples, a filter would spend most of them on finding the state.
LEAST_TRACKED = 100
#: A calibration's usual work, in passes: over a short record, a long one, and a large system's.
_PASSES = 5000, 200, 60


def calibrate(
    system: System,
    observations: Observations,
    *,
    learn: str | Iterable[str] | Mapping[str, object] | None = None,
    start: object = None,
    vary: Mapping[str, str] | None = None,
    terms: Terms | None = None,
    correction: bool | str = "auto",
    noise: SensorNoise | None = None,
    seed: int = 0,
    dt: float | str | None = None,
    progress: bool | None = None,
) -> Calibrated:
    """Fit rough equations, and their sensors, to measurements.

    Parameters
    ----------
    system : System
        The equations, with any sensors and inputs. Their parameters are the first guess. It may be
        far off, but where the data says little it is taken to be good to about 30%.
    observations : Dataset, array or list of them
        One recording or several, at even times or not. Columns are matched by name to sensors,
        inputs and components, and NaN is a gap. Rows with the same time are replicates.
    learn : str, iterable of str or dict, optional
        The parameters to estimate. By default every one that has a name, but for delays; `()` for
        none. In a dict, a pair `(low, high)` is the range in which to look for that parameter, and
        a frozen SciPy distribution is its prior: what was known of it before the record.
    start : dict or list of dict, optional
        The state at the system's `t0`, by component: numbers, ranges or priors. A list gives one
        dict for each recording. A component that is left out is estimated.
    vary : dict, optional
        Parameters that are not constant: "recording" for one with a value in each recording, and
        "time" for one that drifts.
    terms : dict, optional
        Terms that the equations may lack, beside u |u| and the products of up to three components:
        each a name and a function `(u, params, t)` that gives one number, or on a ring one for each
        site.
    correction : {"auto", True, False}
        Whether to add terms to the equations. "auto" does if they explain the record best.
    noise : float, "proportional", "counts" or dict, optional
        The sensors' noise, if it is known: a share of each signal's standard deviation, or its kind
        as for a `Sensor`.
    seed : int
        For the starts of the filter, and the draws behind the errors.
    dt : float or "learn", optional
        The sampling interval in the equations' time, where the observations do not give it.
    progress : bool, optional
        Whether to show progress; by default on a terminal only.

    Returns
    -------
    Calibrated
        A system, with the estimates, their standard errors and a verdict.

    References
    ----------
    Ljung (1999), System Identification, chapter 7: the prediction-error method.
    Schwarz (1978), Annals of Statistics 6, 461: the price of an unknown.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, learn="a", correction=False)
    >>> round(calibrated.parameters["a"], 2)
    1.4
    """
    request = _request(system, learn, start, vary, terms, correction, noise, seed, dt)
    # A calibration's own clock is not applied to data whose clock is to be found anew.
    interval = None if isinstance(dt, str) else dt
    record = columns(_bare(system) if request.clock else system, observations, interval)
    record, shares = scope.with_kinds(record, noise)
    model, plain, record = posed(system, record, request := request._replace(noise=shares))
    passes = _PASSES[0 if model.width > 1 else 1 + model.space.large]
    with progress_bar(passes * rows_in(model.recordings), "calibrating", progress, "sample") as bar:
        result = calibrated(model, plain, record, request, bar.update)
    for doubt in result.report.doubts:
        warn(doubt)
    return result


# A trial may overflow on the way. It then counts as a poor one, which needs no warning.
@np.errstate(all="ignore")
def calibrated(
    model: Model,
    plain: Candidate,
    record: Measurements,
    request: posing.Request,
    report: Report,
    faults: bool = True,
) -> Calibrated:
    found = explained(model.but(report=report), plain, request, faults)
    posterior = posterior_of(found.model, found.rivals, request.seed)
    return assessed(found, posterior, record, request)


@np.errstate(all="ignore")
def posed(
    system: System, record: Measurements, request: posing.Request
) -> tuple[Model, Candidate, Measurements]:
    """The model that suits the record, its plain candidate, and the record after any screening."""
    own = "correction=True" if request.correction is True else 'dt="learn"' if request.clock else ""
    if demanded := scope.demand(record, request.start, LEAST_TRACKED):
        scope.require_within_scope(demanded, system, record)
        if own:
            raise InputError(f"{demanded[0]} does not go with {own}. Leave that out.")
        return *posing.anchored(_bare(system), record, request), record
    if not (own or scope.hindrance(system, record, scope.UNASKED)):
        if scope.has_growing_noise(record) or (
            request.noise is None and scope.may_grow_with_reading(system, record)
        ):
            return *posing.anchored(_bare(system), record, request), record
        if scope.is_transient(screened := measurements(system, record, None)):
            return *posing.anchored(_bare(system), screened, request), screened
    record = measurements(system, record, None)
    model, plain = posing.tracked(_bare(system), record, request)
    if request.correction is True and model.dictionary is None and (what := uncorrectable(model)):
        raise InputError(f"No correction can be added to {what}. Leave out correction.")
    return model, plain, record


def _request(
    system: System,
    learn: object,
    start: object,
    vary: Any,
    terms: Any,
    correction: str | bool,
    noise: SensorNoise | None,
    seed: Any,
    dt: Any,
) -> posing.Request:
    require_equations(system, "system")
    if not (isinstance(correction, bool | np.bool_) or correction == "auto"):
        raise InputError(f"correction must be True, False or 'auto'; got {correction!r}.")
    if isinstance(dt, str) and (dt != LEARN or not system._stepping.refinable):
        raise InputError(f'dt must be a number, or for a Flow "learn"; got {dt!r}.')
    if terms is not None:
        require_terms(terms, innermost(system), bool(correction))
    if not isinstance(vary, Mapping | None) or not set((vary or {}).values()) <= {
        "time",
        "recording",
    }:
        raise InputError(
            f'vary is a dict that gives parameters "time" or "recording"; got {vary!r}.'
        )
    priors = to_learn(system, list(vary or ())) | to_learn(system, learn)
    if many := [name for name in vary or () if named_parameters(system)[name].ndim]:
        raise InputError(f"Only a single number can vary, and {many[0]!r} is an array.")
    correction = correction if correction == "auto" else bool(correction)
    seed, clock = count("seed", seed, least=0), isinstance(dt, str)
    return posing.Request(
        dict(sorted(priors.items())), start, noise, vary, terms, correction, clock, seed
    )


def to_learn(system: System, learn: Any) -> dict[str, object]:
    """The parameters to estimate, in alphabetical order, each with any range or prior."""
    named, delays = named_parameters(system), getattr(innermost(system), "given", ())
    names = [name for name in named if name not in delays]
    if learn is not None:
        names = [learn] if isinstance(learn, str) else list(learn)
    for name in names:
        if name not in named:
            have = f"They have {listing(list(named))}." if named else "Give them params as a dict."
            raise InputError(f"The equations have no parameter {name!r} to learn. {have}")
    if (size := sum(named[name].size for name in set(names))) > 500:
        raise Unsuitable(f"The parameters hold {size:,} numbers. Name 500 at most, with learn.")
    found: dict[str, object] = {}
    for name in sorted(set(names)):
        given = learn[name] if isinstance(learn, Mapping) else None
        if isinstance(given, tuple | list) and len(given) == 2:
            found[name] = as_range(name, given)
        else:
            # A delay needs a longest value, for which the state has room.
            usual = (float(named[name]) / 2, 2 * float(named[name])) if name in delays else None
            found[name] = given if is_prior(given) else usual
    return found


def first_guess(system: System, learn: str | Iterable[str] | None) -> dict[str, np.ndarray]:
    """The values that the parameters to estimate have now, for a training's history."""
    names = to_learn(system, learn)
    if taken := [name for name in names if name in OWN]:
        raise InputError(f"The history already has {taken[0]!r}. Rename that parameter.")
    return {name: np.asarray(named_parameters(system)[name], float) for name in names}


def _bare(system: System) -> System:
    return system.bare() if isinstance(system, Calibrated) else system
