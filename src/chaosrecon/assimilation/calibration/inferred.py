"""A calibration from the whole posterior, as short records, known starts and counts need."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from ..._checks import listing
from ...errors import DivergenceError, InputError
from ...stability.along import Stretch, exponents_along
from ...systems.diffusion import as_key
from ...systems.evidence import Along
from ...systems.protocol import System
from ...systems.sensors import Sensor, Wiring
from ..filters.passes import Report
from ..inference.criticism import objection, require_fair_priors
from ..inference.hypotheses import PUSHED, choices_of
from ..inference.likelihood import Model, innovations
from ..inference.noises import CONSTANT, COUNTS
from ..inference.optimiser import Peak
from ..inference.posing import posed
from ..inference.selection import Posterior, explain
from ..inference.states import smoothed, spread
from ..problem import time_unit_of
from ..record import Measurements
from ..screening import Finding
from .corrected import Corrected
from .errors import has_moved
from .history import history_of, in_history
from .result import ADJUSTED, AS_GIVEN, NO_FIT, Calibrated, CalibrationReport, Drawn

#: The draws that are followed along the data, for the errors of states and exponents.
_FOLLOWED = 15
#: An unknown is loose if it keeps this share of its prior's width, and tied at this correlation.
_LOOSE, _TIED = 0.4, 0.7
_GROWING, _PLAIN = "growing noise", "the equations and the sensors are as declared"
_UNSEARCHED = (
    "Faults of the sensors and missing terms were not searched for. Declare any that you suspect."
)


@np.errstate(all="ignore")  # A trial that overflows counts as a poor one.
def inferred(
    system: System,
    record: Measurements,
    priors: Mapping[str, Any],
    start: Any,
    noise: Any,
    seed: int,
    report: Report,
) -> Calibrated:
    model, plain = posed(system, record, priors, start)
    model, columns = model._replace(report=report), list(record.sensors)
    choices = choices_of(model, record.sensors, noise)
    posterior = explain(model, plain, choices, seed)
    peak, places, vectors = posterior.peaks[0], model.places, posterior.vectors[1:]
    require_fair_priors(model, peak)
    best, doubt = posterior.vectors[0], objection(model, peak, columns)
    error = spread(vectors, best)

    def named(vector: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.asarray(vector[places.params[name]]) for name in priors}

    own = np.array([place for name in priors for place in places.params[name].ravel()], int)
    covariance = _correlation(vectors[:, own]) * np.outer(error[own], error[own])
    sensors = _sensors(model, record.sensors, best, error)
    moved = has_moved((best - plain.vector)[own], covariance, best[own])
    mended = any(one.stderr for one in sensors.values()) or peak.candidate.departures
    followed = posterior.vectors[: 1 + _FOLLOWED]
    states = [smoothed(model, followed, i).mean for i in range(len(model.recordings))]
    along, systematic = _exponents(model, followed, states)
    first, about = model.recordings[0], record.data[0].attrs
    rows = np.linspace(0, len(first.time) - 1, min(len(first.time), 400)).astype(int)
    path, size = states[0][:, rows, : model.space.size], model.space.size
    found = CalibrationReport(
        verdict=NO_FIT if doubt else ADJUSTED if moved or mended else AS_GIVEN,
        observed=tuple(columns),
        time_unit=time_unit_of(system, about["time_unit"]),
        guess=named(plain.vector),
        estimates=named(best),
        stderr=named(error),
        indistinguishable=_indistinguishable(peak, vectors, model),
        history=history_of(_steps(model, peak, plain.vector, named)),
        sizes=np.zeros(size),
        pushes=0 * path[0],
        noise=model.noise_shares(best),
        misfit=(np.nan, np.nan),
        gain=0.0,
        state_systematic=np.sqrt(np.mean((path[1:] - path[0]) ** 2, axis=(0, 1))),
        along=along,
        systematic=systematic,
        doubts=(doubt,) if doubt else (),
        states=path[0],
        times=first.time[rows],
        draws=tuple((named(vector), np.zeros((0, 0))) for vector in followed[1:]),
        covariance=covariance,
        findings=(*_findings(model, peak, columns), Finding("search", "", _UNSEARCHED)),
        interval=(float(about["dt"]), 0.0),
        origin=about.get("time_origin"),
        drawn=_drawn(model, posterior),
    )
    run: Any = model.space.following(first.drive).system._keyed(as_key(0))
    fields = {field.name: getattr(run, field.name) for field in dataclasses.fields(Corrected)}
    fields.update(params=run.params | named(best), u0=path[0, 0], t0=np.float64(first.time[0]))
    fields.update(wiring=Wiring(sensors))
    return Calibrated(**fields, report=found)


def if_noise_grows(*arguments: Any) -> Calibrated | None:
    """The result of `inferred`, if it fits and has found counts or proportional noise."""
    try:
        found = inferred(*arguments)
    except (InputError, DivergenceError):
        return None
    grows = any(one.kind == _GROWING for one in found.report.findings)
    return found if found.fits and grows else None


def _correlation(draws: np.ndarray) -> np.ndarray:
    """The correlations of the columns, taken from their ranks so that no outlier sways them."""
    scores = ndtri((draws.argsort(axis=0).argsort(axis=0) + 0.5) / len(draws))
    return scores.T @ scores / (scores**2).sum(axis=0)


def _sensors(
    model: Model, sensors: Mapping[str, Sensor], best: np.ndarray, error: np.ndarray
) -> dict[str, Sensor]:
    """The sensors, with what was learned of them."""
    found = {}
    for j, (column, sensor) in enumerate(sensors.items()):
        places = {kind: getattr(model.places, kind)[j] for kind in sensor.unknown}
        values: Any = {kind: float(best[place]) for kind, place in places.items()}
        errors = {kind: float(error[place]) for kind, place in places.items()}
        found[column] = dataclasses.replace(sensor, **values, stderr=sensor.stderr | errors)
    return found


def _exponents(
    model: Model, vectors: np.ndarray, states: list[np.ndarray]
) -> tuple[Along, tuple[float, ...]]:
    """The exponents along the first vector's orbit, and how much the other vectors' differ."""
    system: Any = model.space.system
    modes, each = min(system.u0.size, system.equations._modes or system.u0.size), []
    for i, vector in enumerate(vectors):
        stretches = []
        for (time, _, drive), path in zip(model.recordings, states, strict=True):
            spans = np.diff(time, append=time[-1])
            stretches.append(Stretch(path[i, :, : system.u0.size], time, spans > 0, spans, drive))
        drawn = model.placed(vector).system._keyed(as_key(0))
        each.append(exponents_along(drawn, stretches, modes))
    changes = np.array([one.exponent for one in each[1:]]) - each[0].exponent
    span = sum(np.ptp(one.time) for one in model.recordings) or system.dt
    along = each[0] if np.isfinite(each[0].exponent[0]) else each[0]._replace(span=float(span))
    return along, tuple(np.nan_to_num(np.sqrt(np.mean(changes**2, axis=0))).tolist())


def _indistinguishable(
    peak: Peak, vectors: np.ndarray, model: Model
) -> tuple[tuple[str, ...], ...]:
    """Groups of unknowns of which the data fixes only a combination, or nothing."""
    unknowns = [one for one in peak.candidate.unknowns if one.place not in model.places.noises]
    draws = vectors[:, [one.place for one in unknowns]]
    z = [
        ndtri(one.prior.cdf(x).clip(1e-9, 1 - 1e-9))
        for one, x in zip(unknowns, draws.T, strict=True)
    ]
    width, tied = np.array([x.std() for x in z]), np.abs(_correlation(draws)) > _TIED
    loose = width > _LOOSE
    group = connected_components(tied & np.outer(loose, width > _LOOSE / 2), directed=False)[1]
    groups = [[unknowns[i] for i in np.flatnonzero(group == g)] for g in np.unique(group[loose])]
    # A first state that is left open shows in the errors of the states, and needs no word here.
    wanted = [some for some in groups if any(one.place not in model.places.start for one in some)]
    return tuple(tuple(one.label for one in some) for some in wanted)


def _steps(model: Model, peak: Peak, guess: np.ndarray, named: Any) -> list[dict[str, Any]]:
    vectors = peak.candidate.vectors(np.array(peak.path))
    losses = -innovations(model, vectors).log_density.mean(axis=1)
    pushes = vectors[:, model.places.driving]
    points = zip([np.nan, *losses], [0.0, *pushes], [guess, *vectors], strict=True)
    return [
        {"loss": loss, "validation": np.nan, "model_error": push} | in_history(named(vector))
        for loss, push, vector in points
    ]


def _findings(model: Model, peak: Peak, columns: list[str]) -> list[Finding]:
    vector, words = peak.vector, []
    for column, kind, level in zip(
        columns, vector[model.places.kind], vector[model.places.level], strict=True
    ):
        if kind == COUNTS:
            words.append(
                f"Column {column!r} holds counts, which scatter {level:.0%} beyond Poisson's."
            )
        elif kind != CONSTANT:
            words.append(f"The noise of column {column!r} is {100 * level:.2g}% of each reading.")
    found = [Finding(_GROWING, "", one) for one in words]
    if PUSHED in peak.candidate.departures:
        push = vector[model.places.driving]
        of = "its size" if model.space.system.discrete else "its change"
        sentence = (
            f"The state strays from the equations as if pushed at random, by {100 * push:.2g}% of "
            f"{of} from one sample to the next."
        )
        found.append(Finding("push", "", sentence))
    guessed = {one.place for one in peak.candidate.unknowns if not one.stated}
    seen, names = model.space.slots[model.space.direct], model.space.system.components
    if hidden := [
        i for i, at in enumerate(model.places.start[0]) if at in guessed and i not in seen
    ]:
        values = [f"{names[i]} = {vector[model.places.start[0, i]]:.3g}" for i in hidden]
        sentence = (
            f"The first state was estimated too, and not taken from u0: {listing(values, 6)}. If "
            "you know it, say so with start= (--start), and the errors will shrink."
        )
        found.append(Finding("start", "", sentence))
    return found


def _drawn(model: Model, posterior: Posterior) -> Drawn:
    unknowns = {one.label: one.place for peak in posterior.peaks for one in peak.candidate.unknowns}
    rivals: dict[str, float] = {}
    for peak, probability in zip(posterior.peaks, posterior.probability, strict=True):
        words = ", and ".join(peak.candidate.departures) or _PLAIN
        rivals[words] = rivals.get(words, 0) + float(probability)
    return Drawn(
        vectors=posterior.vectors,
        places=unknowns,
        rivals=rivals,
        log_evidence=float(posterior.log_evidence),
        rows=np.vstack([np.column_stack(one[:2]) for one in model.recordings]),
    )
