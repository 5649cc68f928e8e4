"""What a calibration found of the rig, in plain words."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._checks import listing
from ...systems.instruments.sensors import CONSTANT, COUNTS, KINDS, NEUTRAL, Sensor
from ..ambiguity import ambiguity, undetermined
from ..filters.passes import filtered
from ..inference.fitting import Explained, uncorrectable
from ..inference.hypotheses import COLOUR, DRIFT, GROWING, PUSH, UNSTEADY
from ..inference.model import UNBOUNDED, Model
from ..inference.optimiser import Peak
from ..inference.selection import Rival
from ..inference.suspects import needs_push
from ..inference.tracked import Tracked
from ..inference.unknowns import RANGE, Hypothesis
from ..orbit import Orbit
from ..problem import odd_units
from ..record import Measurements
from ..screening import CLIPPING, NOISE, STEP, WILD, Finding, wild_words
from .summary import with_error

#: A reading this many standard deviations from its forecast is no noise, even in a million samples.
_WILD = 8.0
#: A variable that calibrations disagree on by this many standard deviations is worth a word.
_LOOSE = 0.1
_PLAIN = "the equations and the sensors are as declared"
Errors = Callable[[int | np.ndarray], np.ndarray]


def explanations(model: Model, rivals: list[Rival], strays: bool) -> dict[str, float]:
    """Each in words, with its probability. A long record `strays` if it does so more than twins."""
    found: dict[str, float] = {}
    best = rivals[0].peak
    pushed = not best.candidate.has(PUSH) or (
        strays if isinstance(model, Tracked) else needs_push(model, best)
    )
    for peak, probability in rivals:
        named = [
            one
            for one in peak.candidate.departures
            if one.odds > 1 and (one.kind != PUSH or pushed)
        ]
        left = "some misfit is left unexplained" if isinstance(model, Tracked) else None
        each = sorted(one.words for one in named if one.kind != PUSH)
        each += [left or one.words for one in named if one.kind == PUSH]
        words = ", and ".join(each) or _PLAIN
        found[words] = found.get(words, 0) + probability
    return found


def sensors_of(model: Model, peak: Peak, best: np.ndarray, error: Errors) -> dict[str, Sensor]:
    """The sensors, with what was learned of them."""
    found, n, places = {}, model.numbers(best), model.places
    for j, (column, sensor) in enumerate(model.sensors.items()):
        learned = {
            kind: at
            for kind in NEUTRAL
            if (at := getattr(places, kind)[j]) in peak.candidate.places
        }
        changes: dict[str, Any] = {kind: float(best[at]) for kind, at in learned.items()}
        changes["stderr"] = sensor.stderr | {kind: float(error(at)) for kind, at in learned.items()}
        changes["digital"] = sensor.digital or bool(
            n.digital[j] and not model.space.system.discrete
        )
        changes["colour"] = (float(n.lasting[j]), float(n.memory[j])) if n.lasting[j] else None
        changes["unsteady"] = float(n.unsteady[j])
        if n.kind[j] != CONSTANT:
            changes["noise"] = KINDS[int(n.kind[j])]
        if (np.abs(ends := n.saturation[:, j]) < UNBOUNDED).any():
            inner = ends + 3 * n.level[j] * np.array([1, -1])
            changes["limits"] = tuple(np.where(np.abs(ends) < UNBOUNDED, inner, ends * np.inf))
        found[column] = dataclasses.replace(sensor, **changes)
    return found


def findings_of(
    found: Explained,
    record: Measurements,
    sensors: dict[str, Sensor],
    courses: dict[str, np.ndarray],
    paths: list[Orbit],
    doubt: str,
    error: Errors,
    apart: np.ndarray,
) -> list[Finding]:
    """`apart` is how much each entry differs among calibrations, in standard deviations."""
    model, peak = found.model, found.rivals[0].peak
    findings, names = list(record.findings), model.space.system.components
    if isinstance(model, Tracked) and not doubt:
        findings += _wild(model, peak.vector, paths)
    order = [*NEUTRAL, *(one.kind for one in peak.candidate.departures)]
    for one in sorted(peak.candidate.departures, key=lambda one: order.index(one.kind)):
        if words := _described(one, found, sensors, error):
            findings.append(
                Finding(
                    one.kind,
                    one.subject if one.kind in (*NEUTRAL, CLIPPING, COLOUR, UNSTEADY) else "",
                    words,
                )
            )
    findings += [
        *_growing(model, peak.vector),
        *_varying(courses),
        *_ends(model, peak),
        *_starts(model, peak),
    ]
    loose = (
        listing(np.array(names)[apart[model.space.entries] > _LOOSE], 8)
        if (apart[model.space.entries] > _LOOSE).any()
        else ""
    )
    others = list(_other_answers(found, loose))
    if isinstance(model, Tracked):
        problem = model.posed(peak.vector)
        if doubt:
            findings += [Finding("units", "", words) for words in odd_units(problem)]
        elif (
            open_ := ambiguity(problem, model.filter(peak.vector), model.report)[
                model.space.entries
            ]
            > 0
        ).any():
            findings.append(Finding("ambiguity", "", undetermined(names, open_)))
        if loose and not (doubt or others):
            words = (
                f"The data leaves the scale or the zero of {loose} open: other calibrations that "
                "fit as well differ there, so the errors are wide."
            )
            findings.append(Finding("scale", "", words))
    return findings + others + list(_unsearched(model, found.finished))


def _described(one: Hypothesis, found: Explained, sensors: dict[str, Sensor], error: Errors) -> str:
    model, peak = found.model, found.rivals[0].peak
    vector, column, space = peak.vector, f"Column {one.subject!r}", model.placed(peak.vector)
    sizes = [with_error(vector[each.place], float(error(each.place))) for each in one.unknowns[:8]]
    if one.kind in NEUTRAL:
        lag = "a running average" if sensors[one.subject].digital else "a lag"
        what = {"gain": "a gain", "offset": "an offset", "lag": f"{lag}, with a time constant"}
        return f"{column} has {what[one.kind]} of {sizes[0]}."
    if one.kind == CLIPPING:
        ends = " and ".join(f"{vector[each.place]:.3g}" for each in one.unknowns)
        return f"{column} is clipped near {ends}. The samples there count as gaps."
    if one.kind == COLOUR:
        share, memory = (vector[each.place] for each in one.unknowns)
        interval = float(space.clock * model.space.interval)
        return (
            f"The noise of column {one.subject!r} has a memory: {share:.0%} of its variance "
            f"lasts for a time of {sizes[1]}. That is a correlation of "
            f"{np.exp(-interval / memory):.2f} after {interval:.3g}."
        )
    if one.kind == UNSTEADY:
        j = list(sensors).index(one.subject)
        # The peak's own innovations may cover only the first part of a long record.
        misses = model.table(model.innovations(vector[None]).miss[0])
        parts = np.array_split(misses[model.counted[:, j], j], 8)
        low, *_, high = sorted(
            np.median(np.abs(part)) / 0.6745 / model.spreads[j] for part in parts
        )
        return (
            f"The noise of column {one.subject!r} changes over the record, between {low:.2%} and "
            f"{high:.2%} of the signal."
        )
    if one.kind == STEP:
        step = float(space.system.dt / space.refinement)
        return f"The solver's step was too long for these data. A step of dt = {step:.3g} is used."
    if one.kind == NOISE:
        how = "times the state" if vector[model.places.relative] else "in each equation"
        strength = f"{sizes[0]} {how}"
        if len(sizes) > 1:
            strength = listing(
                [f"{a} in {name}" for a, name in zip(sizes, space.system.components, strict=True)],
                8,
            )
        return (
            "The system is driven by noise: what the equations miss cannot be told from the "
            f"state. Its strength is {strength}. Runs now include it."
        )
    if one.kind == PUSH and not isinstance(model, Tracked) and needs_push(model, peak):
        of = "its size" if space.system.discrete else "its change"
        return (
            f"The state strays from the equations as if pushed at random, by "
            f"{100 * vector[model.places.push]:.2g}% of {of} from one sample to the next."
        )
    return ""


def _growing(model: Model, vector: np.ndarray) -> Iterator[Finding]:
    n = model.numbers(vector)
    for column, kind, level in zip(model.sensors, n.kind, n.level, strict=True):
        if kind == COUNTS:
            yield Finding(
                GROWING,
                "",
                f"Column {column!r} holds counts, which scatter {level:.0%} beyond Poisson's.",
            )
        elif kind != CONSTANT:
            yield Finding(
                GROWING,
                "",
                f"The noise of column {column!r} is {100 * level:.2g}% of each reading.",
            )


def _varying(courses: dict[str, np.ndarray]) -> Iterator[Finding]:
    for name, (_, time, values, _) in ((name, course.T) for name, course in courses.items()):
        how = "differs among the recordings" if np.isnan(time[0]) else "drifts"
        # The filter is still finding the state in the first rows.
        low, high = np.quantile(values, [0, 1] if np.isnan(time[0]) else [0.02, 0.98])
        words = f"{name} {how}, between {low:.4g} and {high:.4g}."
        yield Finding(DRIFT, "", f"{words} The estimate above is its mean.")


def _ends(model: Model, peak: Peak) -> Iterator[Finding]:
    for one, z in zip(peak.candidate.unknowns, peak.z, strict=True):
        if one.stated == RANGE and abs(z) > 2.5:
            yield Finding(
                RANGE,
                "",
                f"{model.labels[one.place]} lies at an end of its range. Widen that.",
            )


def _starts(model: Model, peak: Peak) -> Iterator[Finding]:
    guessed, space = {one.place for one in peak.candidate.unknowns if not one.stated}, model.space
    each = enumerate(model.places.start[0])
    if hidden := [
        (i, at) for i, at in each if at in guessed and i not in space.slots[space.direct]
    ]:
        values = [f"{space.system.components[i]} = {peak.vector[at]:.3g}" for i, at in hidden]
        words = (
            f"The first state was estimated too, and not taken from u0: {listing(values, 6)}. If "
            "you know it, say so with start= (--start), and the errors will shrink."
        )
        yield Finding("start", "", words)


def _other_answers(found: Explained, loose: str) -> Iterator[Finding]:
    """The likeliest rival that is worth a word, if there is one."""
    model, best = found.model, found.rivals[0].peak.candidate
    wide = f" It differs in {loose}, whose errors are therefore wide." if loose else ""
    if found.mirror is not None:
        how = "a mirror image of the state and the opposite gain, which a range would rule out"
        yield Finding("rival", "", f"Another answer fits as well, with {how}.{wide}")
    for peak, probability in found.rivals[1:]:
        differing = [
            h
            for h in (*best.departures, *peak.candidate.departures)
            if h.words in best.key ^ peak.candidate.key
        ]
        if probability < 0.05 or (differing and not loose):
            continue
        if not differing:
            each = {
                name: peak.vector[at]
                for name, at in model.places.params.items()
                if not at.ndim and at in best.places
            }
            how = (
                listing([f"{name} = {value:.4g}" for name, value in each.items()], 8)
                or "other sensors"
            )
        else:
            how = "one of the other explanations below"
        yield Finding("rival", "", f"Another answer fits as well, with {how}.{wide}")
        return


def _unsearched(model: Model, finished: bool) -> Iterator[Finding]:
    if not finished:
        words = "The search for causes was stopped to save time. Smaller ones may be left."
        yield Finding("search", "", words)
    if model.space.large:
        terms = "missing terms, " if uncorrectable(model) else "terms in a single equation, "
        words = (
            f"In so large a system, {terms}lags, drifts and kinds of noise are not searched for."
        )
        yield Finding("search", "", words)


def _wild(model: Tracked, vector: np.ndarray, paths: list[Orbit]) -> list[Finding]:
    """Single readings within the usual range that the equations show to be wild."""
    data, rows = model.problem.record.measurements.data, []
    starts = np.cumsum([0, *(one.sizes["time"] for one in data)])
    for filter, path, one, start in zip(model.filters(vector), paths, data, starts, strict=False):
        part, track = path.recording, filtered(filter, path.recording)
        size = (
            np.abs(np.nan_to_num(filter.space.miss(part.y, track.forecast, np))) / track.spread**0.5
        )
        calm = np.pad(size, [(1, 1), (0, 0)]) < _WILD / 2
        row, column = np.nonzero((size > _WILD) & calm[:-2] & calm[2:] & path.settled[:, None])
        rows.append([start + np.searchsorted(one.time.values, part.time[row]), column])
    (row, column), names = np.hstack(rows), list(model.sensors)
    return [
        Finding(WILD, names[j], f"Column {names[j]!r} {wild_words(row[column == j], starts)}")
        for j in np.unique(column)
    ]
