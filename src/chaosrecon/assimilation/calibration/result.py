"""Equations that were fitted to measurements, with what was found of them."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from ..._checks import count, listing
from ..._precision import precision
from ...data.axis import UNNAMED, Axis
from ...stability.benettin.request import Request
from ...stability.benettin.runs import GrowthLog
from ...stability.checks.verdict import Estimate
from ...systems.evidence import Along, Evidence
from ...systems.instruments.driving import reads_time
from ...systems.instruments.inputs import Drive
from ...systems.parts import Origin
from ...systems.protocol import System
from ...systems.remaking import replaced
from ..screening import Finding
from .corrected import Corrected, recast
from .exponents import calibrated_spectrum
from .summary import CORRECTED, NO_FIT, entries_of, summary


class Drawn(NamedTuple):
    """A posterior."""

    #: Numbers of the model: at the estimate, and then in each draw.
    vectors: np.ndarray
    #: The column of each unknown among them, and of each other number, by its label.
    places: dict[str, int]
    settings: dict[str, int]
    #: The probability of each explanation.
    rivals: dict[str, float]
    log_evidence: float
    #: The mean log density of the last fifth of the readings, under a fit to the others.
    held_out: float
    #: The number of readings that those two rest on, and the sum of their sizes.
    readings: list[float]
    #: The time and the readings of each row, if the record was followed from a first state.
    rows: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class CalibrationReport:
    """What a calibration found. No kernel reads this."""

    verdict: str
    observed: tuple[str, ...]
    time_unit: str
    #: The parameters that were estimated: their first guesses, estimates and standard errors.
    guess: dict[str, np.ndarray]
    estimates: dict[str, np.ndarray]
    stderr: dict[str, np.ndarray]
    indistinguishable: tuple[tuple[str, ...], ...]
    history: xr.Dataset
    #: For each component, the correction's RMS over that of the equation's own right-hand side.
    sizes: np.ndarray
    #: The correction at each of `states`, below.
    pushes: np.ndarray
    #: Each sensor's noise, and the misfit (see `orbit.misfit`) before and after.
    noise: np.ndarray
    misfit: tuple[float, float]
    #: The share by which a correction cut the error of forecasts.
    gain: float
    #: For each entry of the state, the error that the calibration adds to an estimate of it.
    state_systematic: np.ndarray
    #: See `Evidence`.
    along: Along
    systematic: tuple[float, ...]
    doubts: tuple[str, ...]
    #: Some states of the smoothed orbit, and their times.
    states: np.ndarray
    times: np.ndarray
    #: Other parameters and correction weights that fit about as well.
    draws: tuple[tuple[dict[str, np.ndarray], np.ndarray], ...]
    #: Of the estimates, flat and in their order. None in a file of format 1, as is the rest.
    covariance: np.ndarray | None = None
    findings: tuple[Finding, ...] = ()
    #: The usual time between samples in the equations' time, and its standard error.
    interval: tuple[float, float] | None = None
    #: If the clock was learned: the equations' time in a unit of the record's, and that unit.
    clock: tuple[float, str] | None = None
    #: The share of the record that the exponents were taken along.
    used: float = 1.0
    #: Of a localised filter: the model error, the inflation, and the radius or else None.
    tuning: tuple[Any, ...] = ()
    #: The date that time zero stands for, if the record had dates.
    origin: str | None = None
    #: None in a file of format 1 or 2, as is the rest.
    drawn: Drawn | None = None
    #: The standard errors of the formula's coefficients.
    term_errors: np.ndarray | None = None
    #: As `varying.varying` gives it.
    varying: dict[str, np.ndarray] | None = None
    #: Whether the equations come to rest when left to run, although the record moves.
    transient: bool = False
    #: For equations that were discovered: `Evidence.choice`, and whether the record is regular.
    choice: tuple[float, ...] = ()
    regular: bool = True


class Interval(float):
    """A number with a standard error, `stderr`."""

    stderr = 0.0


class Calibrated(Corrected):
    """What `calibrate` returns: the equations with fitted parameters and perhaps a correction.

    It is an ordinary system, started from the last state of the data; or from the first, if the
    record is driven or dies away. `print` gives a summary.

    Attributes
    ----------
    verdict : str
        "as given" if the data asks for no change, "adjusted" if new parameters or mended sensors
        were enough, "corrected" if terms were added, and "does not fit" if nothing
        helped enough.
    fits : bool
        False for the last of those verdicts.
    parameters, stderr : dict
        The estimates, and their standard errors.
    covariance : xarray.DataArray
        Of the estimates, along `parameter` and `other`.
    sensors : dict
        The `Sensor` of each column, with what was learned of it and the `stderr` of that.
    interval : float
        The time between samples, in the equations' time. Its `stderr` is 0 unless it was learned.
    faults : dict
        For each column with faults that were not declared, their names: "gain", "offset", "lag",
        "clipping", "wrapping", "held values", "wild samples", "coloured noise" or "changing noise".
    findings : tuple of str
        All that was found of the rig, in words.
    indistinguishable : tuple of tuple of str
        Groups of parameters of which the data fixes only a combination.
    terms : xarray.Dataset
        Along `term`: each `formula` that was added, its `equation`, `coefficient` and `stderr`.
    corrections : xarray.DataArray
        For each `component`, the size of all that was added, as a share of that equation's own.
    varying : dict
        For each parameter that varies, its `estimate` and `stderr` along `time` or `recording`.
    diffusion : xarray.DataArray
        For each `component`, the RMS strength of the noise that drives it, stated or found.
    rivals : xarray.Dataset
        Along `rival`: each `explanation` of the record that is not ruled out, and its
        `probability`, the chosen one first.
    log_evidence : float
        The log of the record's probability density under the equations and the priors. See
        `compare`.
    history : xarray.Dataset
        `loss`, `validation`, `model_error` and each parameter, at each `update` of the search.
        A parameter with one of those four names appears as `parameter_loss`, and so on.
    observed : tuple of str
        The columns that were measured.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, learn="a", correction=False)
    >>> calibrated.verdict, round(calibrated.parameters["a"], 2)
    ('adjusted', 1.4)
    """

    report: CalibrationReport

    @property
    def verdict(self) -> str:
        return self.report.verdict

    @property
    def fits(self) -> bool:
        return self.report.verdict != NO_FIT

    @property
    def parameters(self) -> dict[str, Any]:
        return _plain(self.report.estimates)

    @property
    def stderr(self) -> dict[str, Any]:
        return _plain(self.report.stderr)

    @property
    def covariance(self) -> xr.DataArray:
        report, labels = self.report, [label for label, *_ in entries_of(self.report)]
        values = report.covariance
        if values is None:
            values = np.full((len(labels), len(labels)), np.nan)
            np.fill_diagonal(values, [error**2 for *_, error in entries_of(report)])
        coords = {"parameter": labels, "other": labels}
        return xr.DataArray(values.copy(), coords, ("parameter", "other"), "covariance")

    @property
    def terms(self) -> xr.Dataset:
        formula = self.formula
        words = np.array(formula.described(self.components) if formula else [], str).reshape(-1, 2)
        numbers: Any = (formula.coefficient, self.report.term_errors) if formula else ([], [])
        each = zip(
            ("equation", "formula", "coefficient", "stderr"), (*words.T, *numbers), strict=True
        )
        return xr.Dataset({name: ("term", np.array(values)) for name, values in each})

    @property
    def varying(self) -> dict[str, xr.Dataset]:
        found = {}
        for name, course in (self.report.varying or {}).items():
            recording, time, estimate, stderr = course.T.copy()
            along = "recording" if np.isnan(time[0]) else "time"
            coords = {"recording": (along, recording.astype(int)), "time": (along, time)}
            found[name] = xr.Dataset(
                {"estimate": (along, estimate), "stderr": (along, stderr)},
                coords if along == "time" and recording.any() else {along: coords[along]},
            )
        return found

    @property
    def rivals(self) -> xr.Dataset:
        rivals = self.report.drawn.rivals if self.report.drawn else {}
        words, odds = np.array(list(rivals), str), np.array(list(rivals.values()))
        return xr.Dataset({"explanation": ("rival", words), "probability": ("rival", odds)})

    @property
    def log_evidence(self) -> float:
        return self.report.drawn.log_evidence if self.report.drawn else math.nan

    def draws(self, number: int = 1000, seed: int = 0) -> xr.Dataset:
        """Values of the unknowns that are as likely as each other, along (chain, draw).

        There are 128 to 1,024 different ones, and more are repeats. A calibration that version 0.2
        saved gives its parameters alone, from a Gaussian with their `covariance`.

        Parameters
        ----------
        number : int
            How many to return.
        seed : int
            Chooses them.

        Examples
        --------
        >>> import chaosrecon as cr
        >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
        >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, learn="a", correction=False)
        >>> calibrated.draws(200)["a"].shape
        (1, 200)
        """
        number, rng = count("number", number), np.random.default_rng(count("seed", seed, least=0))
        if drawn := self.report.drawn:
            rows = np.resize(1 + rng.permutation(len(drawn.vectors) - 1), number)
            table = {label: drawn.vectors[rows, place] for label, place in drawn.places.items()}
        else:
            entries, covariance = entries_of(self.report), np.nan_to_num(self.covariance.values)
            values, axes = np.linalg.eigh(covariance)
            shifts = axes * values.clip(0) ** 0.5 @ rng.standard_normal((len(values), number))
            table = {one[0]: one[2] + shift for one, shift in zip(entries, shifts, strict=True)}
        variables = {label: (("chain", "draw"), column[None]) for label, column in table.items()}
        return xr.Dataset(variables, {"chain": [0], "draw": np.arange(number)})

    @property
    def interval(self) -> Interval:
        value, error = self.report.interval or (math.nan, math.nan)
        interval = Interval(value)
        interval.stderr = error
        return interval

    @property
    def faults(self) -> dict[str, tuple[str, ...]]:
        named = [one for one in self.report.findings if one.column]
        return {
            a.column: tuple(dict.fromkeys(b.kind for b in named if b.column == a.column))
            for a in named
        }

    @property
    def findings(self) -> tuple[str, ...]:
        return tuple(one.words for one in self.report.findings)

    @property
    def indistinguishable(self) -> tuple[tuple[str, ...], ...]:
        return self.report.indistinguishable

    @property
    def corrections(self) -> xr.DataArray:
        coords = {"component": list(self.components)}
        return xr.DataArray(self.report.sizes.copy(), coords, "component", "correction")

    @property
    def diffusion(self) -> xr.DataArray:
        g = np.zeros((1, len(self.components)))
        if self._noise:
            with precision(64):
                places: Any = self.report.states, self.report.times
                g = np.asarray(jax.vmap(self._noise.loading)(*places))[:, : len(self.components)]
            g = np.linalg.norm(np.atleast_3d(g), axis=2)
        coords = {"component": list(self.components)}
        return xr.DataArray(np.sqrt((g**2).mean(axis=0)), coords, "component", "diffusion")

    @property
    def history(self) -> xr.Dataset:
        return self.report.history.copy(deep=True)

    @property
    def observed(self) -> tuple[str, ...]:
        return self.report.observed

    @property
    def time_unit(self) -> str:
        return self.report.time_unit

    @property
    def changed(self) -> bool:
        """Whether `remake` has set other parameters, of which the data says nothing."""
        given = getattr(self.equations, "params", None)
        fitted = (given if isinstance(given, dict) else {}) | self.report.estimates
        now, then = (jax.tree.leaves(params) for params in (self.params, fitted))
        return len(now) != len(then) or not all(map(np.array_equal, now, then))

    def bare(self) -> Corrected:
        """The same dynamics without the report, so that all calibrations share one program."""
        return recast(self, Corrected)

    def _driven(self, drive: Drive | None, t0: float) -> "Calibrated":
        # The exponents along the record say nothing of another input.
        report = dataclasses.replace(self.report, along=Along())
        return replaced(Corrected._driven(self, drive, t0), report=report)

    def _on_clock(self, data: xr.Dataset) -> xr.Dataset | None:
        report, own = self.report, Axis.of(data)
        factor, unit = report.clock or (1.0, report.time_unit)
        if data.attrs.get("system") == repr(self):
            return None
        if report.clock and (own.unit in UNNAMED or unit in UNNAMED):
            # Times with no named unit may be the equations' already, as those of its own runs are.
            ratio = math.log(data.attrs["dt"] / self.interval)
            raw, slack = abs(ratio + math.log(factor)), 0.05 if "system" in data.attrs else 1.5
            if own.unit != unit or (unit == "time unit" and raw > max(abs(ratio), slack)):
                return None
        elif own.unit in UNNAMED or unit in UNNAMED:
            return None
        shared = own.origin and report.origin and reads_time(self)
        return Axis(unit, report.origin if shared else own.origin, factor).holding(data)

    @property
    def _origin(self) -> Origin:
        modes = self.equations._origin.modes
        return Origin(True, modes=modes, spectrum=self._spectrum, on_clock=self._on_clock)

    def _spectrum(self, request: Request) -> tuple[GrowthLog, Estimate, dict[str, float]] | None:
        return calibrated_spectrum(self, request) if self._evidence.along.exponent else None

    @property
    def _evidence(self) -> Evidence:
        report = self.report
        if self.changed or not report.along.exponent:
            what = "parameters" if self.changed else "inputs"
            remark = f"The {what} differ from the calibrated ones, so no data vouches for this."
            return Evidence(doubts=report.doubts, remarks=(remark,))
        rows = np.linspace(0, len(report.states), len(report.draws), endpoint=False).astype(int)
        others = (
            self.bare().varied(params, weights, report.states[row], report.times[row])
            for (params, weights), row in zip(report.draws, rows, strict=True)
        )
        # No run may outlast its input, so a driven system has only its record.
        # And runs that die away say nothing of a record that parts while it lasts.
        dying = report.transient and report.along.exponent[0] > 0
        draws = (self.bare(), *others)
        cut = f"Only the first {report.used:.0%} of the record was used, to save time."
        return Evidence(
            draws=draws,
            replicas=() if self._rig.inputs or dying else draws,
            doubts=report.doubts,
            along=report.along,
            systematic=report.systematic,
            choice=report.choice,
            regular=report.regular,
            remarks=(cut,) * (report.used < 0.95),
        )

    def __repr__(self) -> str:
        single = {k: v for k, v in self.params.items() if getattr(v, "ndim", 1) == 0}
        parts = [self.name, *(f"{k}={v:.5g}" for k, v in single.items() if hasattr(v, "item"))]
        rows = [c for c, size in zip(self.components, self.report.sizes, strict=True) if size]
        where = f" in {listing(rows, 5)}" if self.verdict == CORRECTED else ""
        return f"Calibrated({', '.join(parts)}; {self.verdict}{where})"

    def __str__(self) -> str:
        return "\n".join(summary(self))


def drawn_of(system: System) -> Drawn | None:
    """The posterior of a record that was followed from a first state, if `system` is its fit."""
    drawn = system.report.drawn if isinstance(system, Calibrated) and not system.changed else None
    return drawn if drawn and len(drawn.rows) else None


def as_filtered(system: System) -> System:
    """The system without a calibration's report and sensors, so that no filter compiles again."""
    return replaced(system.bare(), wiring=None) if isinstance(system, Calibrated) else system


def _plain(values: dict[str, np.ndarray]) -> dict[str, float | np.ndarray]:
    return {name: value.copy() if value.ndim else float(value) for name, value in values.items()}
