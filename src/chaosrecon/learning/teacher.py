"""The equations that teach a network, held against the measurements first.

A network learns whatever the equations do. Its agreement with them says something of the real
system only if they have been shown to fit the data.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .._progress import progress_bar
from ..assimilation.calibration.calibrate import LEAST_TRACKED, calibrated, to_learn
from ..assimilation.calibration.result import Calibrated
from ..assimilation.calibration.summary import AS_GIVEN, CORRECTED, NO_FIT
from ..assimilation.choice import Wanted, choose
from ..assimilation.filters.passes import Report
from ..assimilation.inference.posing import Request, tracked
from ..assimilation.inference.scope import demand
from ..assimilation.orbit import orbits, typical_error
from ..assimilation.prediction import FilterPredictor
from ..assimilation.problem import (
    Problem,
    Unsuitable,
    require_equations,
)
from ..assimilation.record import measurements, rows_in
from ..assimilation.twins import ROUGH, fitness
from ..data.record import TrainingData
from ..errors import InputError, silenced, warn
from ..stability.spectrum import free_spectrum
from ..systems.protocol import System
from ..systems.remaking import remake, replaced

#: With a misfit and errors under these, in standard deviations, there is nothing to calibrate.
_EXACT, _PRECISE = 1e-3, 0.02


class Teacher(NamedTuple):
    #: The equations to train with, and their calibration if one was made.
    physics: System
    calibration: Calibrated | None
    #: That of `Calibrated`; empty if the equations could not be checked.
    verdict: str
    doubts: tuple[str, ...] = ()
    #: Whether `physics` is the calibration, and not the equations as they were given.
    recalibrated: bool = False


def teacher_for(
    record: TrainingData, physics: System, learn: tuple[str, ...], seed: int, progress: bool | None
) -> Teacher:
    """The given equations if they fit, and else their calibration."""
    try:
        found = _calibration(record, physics, learn, seed, progress)
    except Unsuitable as error:
        if learn:
            raise
        return _unchecked(physics, error)
    if found is None:
        return Teacher(_bare(physics), None, AS_GIVEN)
    if found._noise:
        doubt = "The system is driven by noise, which a network cannot learn. Use calibrate."
        quiet = replaced(found.bare(), equations=remake(found.equations, diffusion=None))
        return Teacher(quiet, found, found.verdict, (doubt,), True)
    if found.verdict == AS_GIVEN and not (
        learn or any(s.unknown for s in physics._rig.sensors.values())
    ):
        return Teacher(_bare(physics), found, AS_GIVEN)
    learn = learn or tuple(name for one in physics._rig.sensors.values() for name in one.unknown)
    if found.fits and not (learn and found.verdict != CORRECTED):
        warn(
            "The equations do not fit the measurements as they were given. They were calibrated, "
            f"and the network learns from the result: {found!r}. Call calibrate for the details, "
            "or set calibrate=False to use them as they are."
        )
    return Teacher(found.bare(), found, found.verdict, found.report.doubts, True)


def checked(record: TrainingData, physics: System, seed: int, progress: bool | None) -> Teacher:
    """What is to be said of equations that were used as they are."""
    try:
        found = _calibration(record, physics, (), seed, progress)
    except InputError as error:
        return _unchecked(physics, error)
    if found is None or found.verdict == AS_GIVEN:
        return Teacher(physics, found, AS_GIVEN)
    if found.fits and found.report.misfit[0] < ROUGH:
        return Teacher(physics, found, found.verdict)
    doubt = (
        f"The equations do not fit the measurements: they stray by {found.report.misfit[0]:.2g} "
        "standard deviations in one time scale, and the network has learned their errors. Fit "
        'again with calibrate="auto".'
    )
    return Teacher(physics, found, NO_FIT, found.report.doubts or (doubt,))


def labelled(
    record: TrainingData, teacher: Teacher, seed: int, progress: bool | None
) -> TrainingData:
    """`record` with the smoothed hidden variables as labels, if it has none and they are sound.

    Replay alone would not show the network the quirks of the real sensors.
    """
    if not teacher.recalibrated or teacher.doubts or record.labels is not None:
        return record
    with silenced():
        smoother = FilterPredictor(teacher.physics, record.recordings(), None, progress, seed=seed)
    parts = []
    for index in range(len(smoother.data)):
        found = smoother.reconstruct(index)
        known = found["settled"][:, None] & (found["stderr"] < 0.2 * found["state"].std(axis=0))
        parts += [np.where(known, found["state"], np.nan), np.full((1, known.shape[1]), np.nan)]
    labels, components = np.concatenate(parts[:-1]), teacher.physics.components
    return dataclasses.replace(record, labels=labels, labelled=components)


def findings(teacher: Teacher, modes: int) -> dict[str, Any]:
    """The fields of a `FitReport` that come from the equations."""
    witness = teacher.calibration if teacher.verdict != AS_GIVEN else None
    with silenced():
        true = free_spectrum(witness or teacher.physics, k=modes, progress=False)
    source = teacher.calibration if teacher.recalibrated else teacher.physics
    found: dict[str, Any] = {"physics": repr(source), "verdict": teacher.verdict}
    if not true.trusted[0]:
        return found
    found["lyapunov_time"] = float(true.lyapunov_time) if true.regime == "chaotic" else math.nan
    if teacher.verdict and not teacher.doubts:
        found["expected"] = tuple(tuple(true[k].values.tolist()) for k in ("exponent", "stderr"))
        if teacher.calibration is not None:
            own = true.stderr.values.tolist() if witness else teacher.calibration.report.systematic
            found["systematic"] = tuple(own[:modes])
    return found


def _bare(physics: System) -> System:
    return physics.bare() if isinstance(physics, Calibrated) else physics


def _unchecked(physics: System, error: Exception) -> Teacher:
    doubt = f"The equations could not be held against the measurements. {error}"
    return Teacher(physics, None, "", (doubt,))


def _calibration(
    record: TrainingData, physics: System, learn: tuple[str, ...], seed: int, progress: bool | None
) -> Calibrated | None:
    """The equations' calibration, or None if they are plainly exact."""
    require_equations(physics, "physics")
    request = Request(to_learn(physics, learn or None), seed=seed)
    with silenced():
        measured = measurements(physics, record.recordings(), None)
        if too_short := demand(measured, None, LEAST_TRACKED):
            raise Unsuitable(f"{too_short[0]} cannot be used. {too_short[1]}.")
        with np.errstate(all="ignore"):
            model, plain = tracked(_bare(physics), measured, request)
        problem = model.problem
    with progress_bar(
        60 * rows_in(problem.record.opening),
        "checking the equations",
        progress,
        "sample",
    ) as bar:
        unknown = learn or any(one.unknown for one in measured.sensors.values())
        if not (unknown or measured.findings) and _is_exact(problem, bar.update):
            return None
        return calibrated(model, plain, measured, request, bar.update)


def _is_exact(problem: Problem, report: Report) -> bool:
    trial, problem = choose(problem, Wanted(), report=report)
    found = orbits(trial.filter, problem.record.opening, report)
    if typical_error(found).max() > _PRECISE:
        return False
    fit = fitness(trial.filter, found, problem.seed, report)
    return fit.misfit < _EXACT and not fit.objection
