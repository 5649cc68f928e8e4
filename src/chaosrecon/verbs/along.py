"""Stability along a measured orbit, at the record's own times.

The orbit is reconstructed several times, from readings with fresh noise, and each time the vectors
start at random. How far the results scatter is their error.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._checks import count, positive, require_memory
from .._progress import progress_bar
from .._results import provenance, series
from .._types import Observations
from ..errors import InputError
from ..stability.along import aligned, averaged
from ..stability.benettin.request import modes_asked
from ..stability.checks.recorded import judged
from ..stability.checks.verdict import Estimate, modes_named
from ..stability.clv.ginelli import shown_size
from ..stability.clv.pairs import expanded, label, members, modes_of, smallest_angles, split
from ..stability.clv.window import labelled
from ..stability.finite_time import Followed, Local, local
from ..stability.spectrum import summary, units
from ..systems.protocol import System
from ..systems.simulation import whole_steps
from .predictor import Predictor, finished, predictor_of

#: How many other orbits are drawn.
_DRAWS = 6
#: Degrees by which a vector may differ between them, in the median, and be called converged.
_CONVERGED = 10.0


@dataclasses.dataclass
class Recorded:
    """One recording's rows, and those of the other orbits that it allows."""

    time: np.ndarray
    spans: np.ndarray
    sound: np.ndarray
    own: Local
    others: list[Local]
    #: 1 for each mode that is the system's, and NaN for the others.
    known: Any = 1.0

    def sound_growth(self) -> list[np.ndarray]:
        """For each orbit, a table for `averaged`."""
        each = (self.own, *self.others)
        return [np.column_stack([one.growth, self.spans])[self.sound] for one in each]

    def rate(self, field: str, name: str, error: str) -> dict[str, Any]:
        """A growth per unit of time up to the next row, and its standard error."""
        spans = np.where(self.spans > 0, self.spans, np.nan)[:, None]
        own, *others = (getattr(one, field) / spans for one in (self.own, *self.others))
        stderr = self.known * _rms(others - own)
        return {name: (("time", "mode"), own), error: (("time", "mode"), stderr)}


def spectrum_along(
    system: System, observations: Observations, k: int | None, **keywords: Any
) -> xr.Dataset:
    predictor, found, estimate = _followed(system, observations, k, False, None, **keywords)
    parts = [_series(predictor, system, one, {}) for one in found]
    for part, one in zip(parts, found, strict=True):
        counts = one.sound[:, None] & np.isfinite(one.own.growth)
        total, span = (
            np.cumsum(np.where(counts, x, 0), 0) for x in (one.own.growth, one.spans[:, None])
        )
        part["running"] = ("time", "mode"), total / np.where(span > 0, span, np.nan)
    values = summary(system, estimate)
    notes = values.pop("notes")
    result = _whole(predictor, system, parts, estimate, values)
    reason = notes.splitlines()[-1] if np.isnan(values["kaplanyorke_dim"]) else ""
    result["kaplanyorke_dim"].attrs["notes"] = reason
    return result.assign_attrs(notes="\n".join(filter(None, [result.notes, reason])))


def vectors_along(
    system: System,
    observations: Observations,
    k: int | None,
    *,
    every: float | None,
    pairs: object,
    vectors: bool | None,
    neutral: int | None,
    **keywords: Any,
) -> xr.Dataset:
    k = modes_asked(system, k)
    wanted = [] if pairs is None else expanded(pairs, k)
    split(np.zeros(k), np.zeros(k, bool), neutral)
    predictor, found, estimate = _followed(system, observations, k, True, every, **keywords)
    names = split(estimate.exponent, estimate.zero, neutral)
    modes: list[Any] = [
        tuple(modes_of(side, k, members(names)) for side in pair) for pair in wanted
    ]
    parts, turns = [], []
    for one in found:
        cosines = [np.abs((other.vectors * one.own.vectors).sum(axis=1)) for other in one.others]
        turn = _rms(np.degrees(np.arccos(np.clip(cosines, 0, 1))))
        more = one.rate("stretching", "growth_rate", "growth_rate_stderr")
        more["vector_stderr"] = ("time", "mode"), one.known * turn
        if pairs is None if vectors is None else vectors:
            more |= labelled(one.own.vectors.mT, len(system.components))
        if wanted:
            angle, *others = (
                smallest_angles(each.vectors, modes) for each in (one.own, *one.others)
            )
            more |= {"angle": (("time", "pair"), angle)}
            known = [one.known[np.array(a + b, int) - 1].prod() for a, b in modes]
            more |= {"angle_stderr": (("time", "pair"), known * _rms(others - angle))}
        # The backward pass needs time to forget its start, too.
        forgot = (turn <= np.maximum(_CONVERGED, np.median(turn, axis=0))).all(axis=1)
        settled = one.sound & np.logical_or.accumulate(forgot[::-1])[::-1]
        parts.append(_series(predictor, system, one, more).assign_coords(settled=("time", settled)))
        turns.append(turn[one.sound])
    converged = np.median(np.concatenate(turns), axis=0) < _CONVERGED
    if not converged.all():
        predictor.notes.append(
            f"The record leaves the vectors of {modes_named(~converged)} open; see vector_stderr. "
            "If their exponents are equal, only the space that they span together is defined."
        )
    values = {name: getattr(estimate, name) for name in ("exponent", "stderr", "trusted", "regime")}
    result = _whole(
        predictor, system, parts, estimate, values | {"subspace": names, "converged": converged}
    )
    coords: dict[str, list[str]] = {"pair": [label(a, b, k) for a, b in wanted]} if wanted else {}
    return result.assign_coords(coords | ({"lag": system.lags} if "lag" in result.dims else {}))  # type: ignore[attr-defined]


def _followed(
    system: System,
    observations: Observations,
    k: int | None,
    covariant: bool,
    every: float | None,
    *,
    T: float | None,
    dt: float | None,
    transient: float | None,
    seed: int,
    progress: bool | None,
    **others: Any,
) -> tuple[Predictor, list[Recorded], Estimate]:
    if given := [name for name, value in others.items() if value is not None]:
        raise InputError(f"{given[0]} is for a run of the system's own. With along, leave it out.")
    k, seed = modes_asked(system, k), count("seed", seed, least=0)
    first = positive("transient", transient or 0, or_zero=True)
    last = first + (np.inf if T is None else positive("T", T))
    options: dict[str, int] = {} if system._origin.learned else {"seed": seed}
    predictor = predictor_of(system, observations, dt, progress, options)
    stride = 1 if every is None else whole_steps("every", every, predictor.step)
    rows = sum(data.sizes["time"] for data in predictor.data) // predictor.thin
    columns = 4 * k + len(system.components) + covariant * k * (shown_size(system) + k)
    require_memory(
        8 * rows * columns * (2 + _DRAWS),
        f"Following {k:,} vectors along the record",
        "Lower k, or cut the record.",
    )
    rng, found, orbit = np.random.default_rng([seed, 8]), [], None
    with progress_bar(rows * (1 + _DRAWS), "along the record", progress, "sample") as bar:
        for index in range(len(predictor.data)):
            orbits: Iterator[Followed] = predictor.orbits(index, _DRAWS, rng)
            orbit = next(orbits)
            each = [local(one, k, covariant, rng, bar.update) for one in (orbit, *orbits)]
            found.append(_cut(orbit, each, first, last, stride))
    assert orbit is not None
    if sum(one.sound.sum() for one in found) < 32:
        raise InputError(
            "Under 32 samples are left on which the state is known. Record for longer, or check "
            "the equations, T and transient."
        )
    tables = [
        np.concatenate(parts) for parts in zip(*(one.sound_growth() for one in found), strict=True)
    ]
    along, *drawn = (
        averaged(table[np.isfinite(table).all(axis=1)], sort=False) for table in tables
    )
    scatter = _rms(np.array([one.exponent for one in drawn]) - along.exponent)
    error = np.hypot(scatter, predictor.exponent_error(k))
    error = np.hypot(error, system._evidence.choice[:k] or 0)
    # Fresh noise cannot show how far a network's own mode is from any of the system's.
    for one in found:
        one.known = np.where(np.isfinite(error), 1, np.nan)
    return predictor, found, judged(system, orbit, along, error, predictor.doubts)


def _cut(orbit: Followed, each: list[Local], first: float, last: float, stride: int) -> Recorded:
    """The rows from `first` to `last` after the start, in groups of `stride`."""
    _, time, sound, spans, _ = orbit.stretch
    spans = np.full(len(time), orbit.system.dt) if spans is None else spans
    sound = aligned(sound, each[0].growth)
    since = time - time[0] + 1e-6 * spans.max()
    start, stop = (
        np.searchsorted(since, first),
        np.searchsorted(since, last + 2e-6 * spans.max(), "right"),
    )
    if stop - start < 2:
        raise InputError(
            f"T and transient leave nothing of a record of {since[-1]:g}. Change them."
        )
    rows = np.arange(start, stop, stride)

    def total(table: np.ndarray) -> np.ndarray:
        return np.add.reduceat(table[:stop], rows)

    own, *others = (
        Local(
            one.state[rows],
            total(one.growth),
            one.vectors[rows[: len(one.vectors)]],
            total(one.stretching),
        )
        for one in each
    )
    return Recorded(time[rows], total(spans), total(~sound * 1) == 0, own, others)


def _series(
    predictor: Predictor, system: System, one: Recorded, more: dict[str, object]
) -> xr.Dataset:
    result = series(
        one.own.state,
        one.time,
        system.components,
        dt=float(f"{np.median(one.spans):.10g}"),
        time_unit=predictor.time_unit,
        coordinates=system.coordinates,
        T=float(one.spans[one.sound].sum()),
    )
    rates = one.rate("growth", "finite_time_exponent", "finite_time_stderr")
    return result.assign(rates | more).assign_coords(settled=("time", one.sound))


def _whole(
    predictor: Predictor,
    system: System,
    parts: list[xr.Dataset],
    estimate: Estimate,
    values: dict[str, Any],
) -> xr.Dataset:
    k, span = len(estimate.exponent), sum(part.attrs["T"] for part in parts)
    predictor.notes.extend(estimate.notes[: 1 - estimate.trusted[0]])
    result = finished(predictor, parts).assign_coords(mode=np.arange(1, k + 1))
    result = result.assign({name: (("mode",) * np.ndim(v), v) for name, v in values.items()})
    for name, variable in result.data_vars.items():
        unit = units(system, str(name))
        variable.attrs |= {
            key: text.replace(system.time_unit, predictor.time_unit) for key, text in unit.items()
        }
    notes = "\n".join(dict.fromkeys(filter(None, [*result.notes.splitlines(), *estimate.notes])))
    return result.assign_attrs(
        provenance(system=repr(system), T=span, transient=0.0, k=k, along=True, notes=notes)
    )


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))
