"""A calibration's printout."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import listing
from ..._results import labels_of
from ..screening import NOISE

if TYPE_CHECKING:
    from .result import Calibrated, CalibrationReport

AS_GIVEN, ADJUSTED, CORRECTED, NO_FIT = "as given", "adjusted", "corrected", "does not fit"


def entries_of(report: "CalibrationReport") -> list[tuple[str, float, float, float]]:
    """A label, the guess, the estimate and its error, for each number of each parameter."""
    return [
        (label, float(report.guess[name][at]), float(value[at]), float(report.stderr[name][at]))
        for name, value in report.estimates.items()
        for label, at in zip(labels_of(name, value), np.ndindex(value.shape), strict=True)
    ]


def with_error(value: float, error: float) -> str:
    """The value and its error, to the digits that the error leaves meaningful."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}"
    error = float(f"{error:.2g}")
    digits = 2 + max(0, math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)))
    parts = f"{value:#.{min(digits, 9)}g}", f"{error:#.2g}"
    return " ± ".join(part.removesuffix(".") for part in parts)


def summary(system: "Calibrated") -> Iterator[str]:
    report, learned = system.report, _learned(system)
    kinds = {one.kind for one in report.findings if one.mends}
    how = "once the instruments are allowed for" if learned or kinds else "with new parameters"
    if not learned and (math.isnan(report.misfit[1]) or report.varying):
        how = "with the estimates below"
    how = "once noise is allowed to drive them" if NOISE in kinds else how
    yield (
        f"{system.name}, held against {listing(report.observed, 8)}: "
        + {
            AS_GIVEN: "the equations fit as they were given.",
            ADJUSTED: f"the equations fit, {how}.",
            CORRECTED: "the equations fit, once terms are added to them.",
            NO_FIT: "the equations do not fit.",
        }[report.verdict]
    )
    if rows := entries_of(report):
        width = max(9, *(len(row[0]) for row in rows))
        yield from ["", f"  {'parameter':<{width}}  {'given':>10}  estimate"]
        for label, guess, value, error in rows:
            yield f"  {label:<{width}}  {guess:>10.5g}  {with_error(value, error)}"
    if learned:
        width = max(len(label) for label, _ in learned)
        yield from ["", *(f"  {label:<{width}}  {words}" for label, words in learned)]
    if system.formula:
        yield from ["", "Terms that the equations lack:"]
        terms = (
            system.terms[name].values for name in ("equation", "formula", "coefficient", "stderr")
        )
        for equation, formula, value, error in zip(*terms, strict=True):
            left = f"the next {equation}" if system.discrete else f"d{equation}/dt"
            yield f"  {left} += ({with_error(value, error)})" + (
                f" * {formula}" if formula != "1" else ""
            )
    if report.findings:
        yield from ["", *system.findings]
    for group in report.indistinguishable:
        if len(group) > 1:
            yield f"The data cannot tell {listing(group)} apart: it fixes only a combination."
        elif report.sizes.any():
            yield f"The data cannot tell {group[0]} from the correction, or says little of it."
        else:
            yield f"The data says little of {group[0]}, which rests on the first guess."
    if report.sizes.any():
        yield from ["", "Each correction, as a share of its equation's own right-hand side:"]
        sizes = zip(system.components, report.sizes, strict=True)
        # Uncorrected equations differ from those given by rounding alone.
        shares = [f"{name} {100 * size:.3g}%" for name, size in sizes if size > 1e-10]
        yield "  " + listing(shares, 12)
        if report.gain > 0:
            yield f"With it, forecasts err {report.gain:.0%} less."
    yield from closing(system)
    if report.drawn:
        yield from ["", "Explanations, with their probabilities:"]
        yield from (f"  {p:4.0%}  {words}" for words, p in report.drawn.rivals.items() if p > 0.005)
    for doubt in report.doubts:
        yield from ["", doubt]


def closing(system: "Calibrated") -> Iterator[str]:
    """The noise, the misfit and λ1."""
    report = system.report
    noise = [f"{name} {r:.2%}" for name, r in zip(report.observed, report.noise, strict=True)]
    before, after = report.misfit
    yield from ["", f"Sensor noise, as a share of the signal: {listing(noise, 8)}"]
    if not math.isnan(after):
        change = f"{after:.2g}" if math.isnan(before) else f"{before:.2g} before, {after:.2g} now"
        yield f"Misfit, in standard deviations per time scale: {change}"
    if system.fits and math.isfinite(report.along.exponent[0]):
        # Even regular motion stretches a perturbation by some factor, however long the record.
        error = math.hypot(report.along.stderr[0], report.systematic[0], 1 / report.along.span)
        leading = with_error(report.along.exponent[0], error)
        yield f"λ1 along the data: {leading} per {system.time_unit}"
        if report.clock:
            factor, unit = report.clock
            leading = with_error(report.along.exponent[0] * factor, error * factor)
            yield f"That is {leading} per {unit} of the record."


def _learned(system: "Calibrated") -> list[tuple[str, str]]:
    """What was to be learned of the instruments. Faults that were found have their own lines."""
    rows = [
        (f"{kind} of {column}", with_error(getattr(sensor, kind), error))
        for column, sensor in system.sensors.items()
        for kind, error in sensor.stderr.items()
        if kind not in system.faults.get(column, ())
    ]
    interval = system.interval
    return rows + [("interval", with_error(interval, interval.stderr))] * bool(system.report.clock)
