"""What the choice of equations adds to the errors of the exponents.

Other equations that fit as well are left to run, and their exponents compared. They can share a
wrong rate of contraction, since the record stays on the attractor and hardly shows it. So that rate
also gets the error that it has when every term of the library is free.
"""

import numpy as np

from ...errors import DivergenceError, silenced
from ...stability.spectrum import free_spectrum
from ...systems.evidence import Along
from ...systems.instruments.inputs import Drive
from ..inference.optimiser import root_of, solved
from .fits import Fit
from .library import FORCING
from .pruning import WIDTH, kept, quadratic
from .rule import Rule

#: The draws of the coefficients, and the share of each that is taken, so that it acts linearly.
_DRAWS, _SHORT = 24, 0.005
#: Equations that are not exact misjudge a contraction, by this share for a unit of model error.
_PER_ERROR = 30
#: Smooth terms round off the sharp folds of a map that they only imitate, as a network does. Its
#: λ1 is then in doubt by this share, which no rival shows, since all are rounded alike.
_ROUNDED = 0.07
#: The length of a run, in radians of the motion.
_LONG = 40_000


def of_choice(
    fits: list[Fit], along: Along, drive: Drive | None, rng: np.random.Generator
) -> np.ndarray:
    """The error of each exponent. The first of the `fits` was chosen, and `along` belongs to it."""
    best, own, library = fits[0], np.array(along.exponent), fits[0].model.library
    runs = [run for run in (_run(one, drive) for one in fits) if run is not None]
    # A run in a periodic window says nothing of the chaos beside it.
    runs = [run for run in runs if run[0, 0] > 3 * run[1, 0]] or runs
    scatter = np.zeros(len(own))
    for mode in range(len(own)):
        each = np.array([run[:, mode] for run in runs if not mode or run.shape[1] == len(own)])
        if len(each) > 1:
            scatter[mode] = max(each[:, 0].var(ddof=1) - np.mean(each[:, 1] ** 2), 0) ** 0.5
    # Only a flow that nothing drives has a zero exponent. A further one beside chaos belongs to a
    # variable that the equations could do without, and which wanders off in a long run.
    zeros = int(not (library.discrete or library.inputs or FORCING in library.curves))
    alike = [run[0] for run in runs if run.shape[1] == len(own)]
    spare = any((np.abs(one) < 0.1 * one[0]).sum() > zeros for one in alike)
    if spare or not best.exact:
        apart = np.mean([(run[0, 0] - own[0]) ** 2 for run in runs] or [0.0])
        scatter[0] = max(scatter[0], max(apart - along.stderr[0] ** 2, 0) ** 0.5)
    if library.discrete and not best.exact:
        scatter[0] = max(scatter[0], _ROUNDED * abs(own[0]))
    scatter[1:] += spare * abs(own[0])
    contracting = own < -0.2 * max(own[0], -own[-1] / 10)
    unseen = np.hypot(_of_contraction(best, rng), _PER_ERROR * best.error * own)
    return np.hypot(scatter, contracting * unseen)


def _run(fit: Fit, drive: Drive | None) -> np.ndarray | None:
    """The exponents and their errors, unless it diverges. All fits in a library share a program."""
    model, library, vector = fit.model, fit.model.library, fit.peak.vector
    rule = Rule(library, tuple(np.flatnonzero(library.offered).tolist()), model.tick)
    row, names = int(model.settled.argmax()) + 25, [f"{j} " for j in range(library.size)]
    dt, t0 = model.samples.interval / model.steps, model.samples.time[row]
    system = rule.system(model.numbers(vector), model.physical(vector)[row], names, dt, t0)
    steps = int(min(_LONG * model.pace, 0.9 * (drive.end - t0) if drive else np.inf) / dt)
    try:
        with silenced():
            found = free_spectrum(
                system._rig.driven(drive, system.t0),
                steps * dt,
                transient=steps // 20 * dt,
                progress=False,
            )
    except DivergenceError:
        return None
    return np.array([found.exponent, found.stderr])


def _of_contraction(fit: Fit, rng: np.random.Generator) -> float:
    widths, vector = np.where(kept(fit), WIDTH, 1.0), fit.peak.vector
    places, gradient, information = quadratic(fit, widths)
    draws = rng.standard_normal((_DRAWS, len(places))) @ root_of(information).T
    steps = np.zeros((_DRAWS, len(vector)))
    steps[:, places] = draws + solved(information, gradient)
    steps *= _SHORT * widths * fit.model.library.offered
    changes = [_contraction(fit, vector + one) - _contraction(fit, vector - one) for one in steps]
    return float(np.sqrt(np.mean(np.square(changes))) / (2 * _SHORT))


def _contraction(fit: Fit, vector: np.ndarray) -> float:
    """The sum of the exponents: the mean rate at which volumes grow along the record."""
    model, library = fit.model, fit.model.library
    rows = np.flatnonzero(model.settled)
    # The differences are wide, so that the mean changes smoothly as a kink moves.
    around = (
        model.states(vector)[rows]
        + 0.02 * np.array([1, -1])[:, None, None, None] * np.eye(library.size)[:, None]
    )
    ahead, behind = model.terms(vector, around, rows) @ library.split(vector).coefficients.T
    J = (ahead - behind).swapaxes(0, 1) / 0.04
    rates = np.linalg.slogdet(J)[1].clip(-20) if library.discrete else np.trace(J, axis1=1, axis2=2)
    return float(rates.mean() / model.pace)
