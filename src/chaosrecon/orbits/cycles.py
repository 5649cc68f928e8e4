"""`periodicorbits`."""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr

from .._checks import count, positive
from .._progress import progress_bar
from ..errors import InputError
from ..systems.protocol import System
from .labelling import about_families, labelled
from .seeds import seeds_of
from .shooting import CLOSED, Orbits, errors_over, floquet, is_free, refined, shown_at, states_at
from .survey import Survey, surveyed

#: The loops in the longest orbit: by default, and at most.
_LOOPS, _MOST_LOOPS = 6.5, 30
#: The phases for each loop at which an orbit is given.
_PHASES = 64


def periodicorbits(
    system: System,
    longest: float | None = None,
    *,
    period: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """The orbits that repeat exactly, stable or not, by rising period.

    Stretches of long runs that come back near their start are closed by Newton's method. Each
    orbit is given once, and none is a repeat of a shorter one. The search can miss an orbit, above
    all one that lies far from the attractor.

    Parameters
    ----------
    system : System
        Equations, a calibration or a model. It may have a periodic forcing.
    longest : float, optional
        The longest period, as a time; for a map, in iterations. By default it is six loops of the
        motion, or six periods of the forcing.
    period : float, optional
        The period of the forcing, if that is not found by itself.
    seed : int
        Chooses the runs.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    xarray.Dataset
        `period(orbit)`, `stable(orbit)` and `state(orbit, phase, component)`. A flow's `phase` is
        the share of the period; a map's counts iterations, with NaN after an orbit's last point.
        `exponent(orbit, mode)` holds the Floquet exponents, the rates at which small perturbations
        of the orbit grow. A calibration also has `period_stderr`, `exponent_stderr` and
        `state_stderr`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.periodicorbits(cr.systems.lorenz63(), 2.5).period.values.round(3).tolist()
    [1.559, 2.306, 2.306]
    """
    rng = np.random.default_rng(count("seed", seed, least=0))
    longest = None if longest is None else positive("longest", longest)
    survey = surveyed(system, period, rng)
    loop = survey.loop if is_free(survey) else survey.forcing or 1
    longest = longest or _LOOPS * loop
    if longest > _MOST_LOOPS * loop:
        raise InputError(
            f"longest = {longest:g} spans {longest / loop:.0f} loops of the motion, and the number "
            f"of orbits about doubles with each. Give {_MOST_LOOPS * loop:.3g} at most."
        )
    phases = _PHASES * math.ceil(longest / loop)
    groups, warnings = cycles_of(survey, longest, rng, progress)
    if system._origin.fitted:
        groups = [one.only(_is_vouched_for(survey, one)) for one in groups]
    values = functools.partial(_values, int(longest) if system.discrete else phases)
    draws = system._evidence.draws
    found = _joined([values(survey, one) for one in groups])
    errors = _joined([errors_over(draws, survey, one, False, values) for one in groups])
    # Along a flow's own cycle a perturbation neither grows nor decays, and that does not count.
    rates = np.nan_to_num(found["exponent"], nan=-np.inf)
    along = np.abs(rates).argmin(axis=1)[:, None] == np.arange(rates.shape[1])
    if errors and is_free(survey):
        # That exponent is truly zero, so its size shows what the solver adds to every error.
        errors["exponent"] = np.hypot(errors["exponent"], rates[along][:, None])
    if errors and system._evidence.choice:
        # A cycle lies on the attractor, so its exponents are as much in doubt as the attractor's.
        errors["exponent"] = np.hypot(errors["exponent"], system._evidence.choice)
    variables: Any = {
        "period": ("orbit", found["period"]),
        "state": (("orbit", "phase", "component"), found["state"]),
        "exponent": (("orbit", "mode"), found["exponent"]),
        "stable": ("orbit", ((rates < 0) | (along & is_free(survey))).all(axis=1)),
    }
    if not len(rates):
        warnings.append(
            f"No periodic orbit was found with a period of {longest:.3g} or less. Raise longest. "
            "With a continuous symmetry, orbits drift and never close."
        )
    result = labelled(system, survey, variables, errors, warnings, longest=longest, seed=seed)
    steps = np.arange(result.sizes["phase"])
    return result.assign_coords(phase=steps if system.discrete else steps / phases)


def cycles_of(
    survey: Survey, longest: float, rng: np.random.Generator, progress: bool | None
) -> tuple[list[Orbits], list[str]]:
    """Groups of distinct orbits by rising period, and what the user should be warned of."""
    seeds = seeds_of(survey, longest, rng)
    if not seeds:
        raise InputError(f"longest = {longest:g} is less than one period. Raise it.")
    groups, families, lucky = [], 0, False
    with progress_bar(sum(len(one.period) for one in seeds), "orbits", progress, "seed") as bar:
        for some in seeds:
            found = refined(survey, some, report=bar.update)
            extent = np.abs(survey.apart(found.nodes, found.nodes[:, :1])).max(axis=(1, 2))
            # A free period lets a seed shrink onto a fixed point, which closes at any period.
            closed = (found.error < CLOSED) & ((extent > 100 * CLOSED) | (not is_free(survey)))
            closed &= found.period <= longest * (1 + 1e-9)
            families += int((closed & (found.weakest <= CLOSED)).sum())
            found, finds = _distinct(survey, found.only(closed & (found.weakest > CLOSED)))
            groups.append(found)
            # Where few seeds close, as in many dimensions, the easiest orbits take them all.
            scarce = is_free(survey) and len(finds) > 1 and closed.mean() < 0.1
            lucky |= bool(scarce or (finds == 1).any())
    warnings = about_families("periodic orbits", sum(len(one.period) for one in groups), families)
    if lucky:
        warnings.append(
            "Some of these orbits were found from very few starts, so others have probably been "
            "missed. Lower longest, or try another seed."
        )
    return groups, warnings


def _is_vouched_for(survey: Survey, orbits: Orbits) -> np.ndarray:
    (low, high), states = survey.vouched, shown_at(survey, orbits, orbits.nodes.shape[1])
    return ((low <= states) & (states <= high)).all(axis=(1, 2))


def _distinct(survey: Survey, orbits: Orbits) -> tuple[Orbits, np.ndarray]:
    """Each prime orbit once, and how many seeds led to it.

    Copies are told by their points, since a symmetry gives different orbits of one period.
    """
    orbits, kept, finds = orbits.only(np.argsort(orbits.period, kind="stable")), [], []
    left = np.ones(len(orbits.period), bool)
    while left.any():
        first = int(left.argmax())
        one, ratio = orbits.only([first]), orbits.period / orbits.period[first]
        rivals = np.flatnonzero(left & (np.abs(ratio - ratio.round()) < 2e-3 * ratio))
        if is_free(survey):
            phases = _PHASES * math.ceil(one.period[0] / survey.loop)
            curve = states_at(survey, one, np.arange(phases) / phases)[0][0]
            same = _lie_on(survey, orbits.nodes[rivals, ::2], curve)
            harmonics = np.abs(np.fft.rfft(survey.apart(np.roll(curve, 1, 0), curve), axis=0))
            strong = np.flatnonzero(harmonics.max(axis=1) > 1e-3 * harmonics.max())
            prime = np.gcd.reduce(strong[strong < phases // 4]) < 2
        else:
            phases = round(one.period[0] / (survey.forcing or 1))
            points = states_at(survey, one, np.arange(phases) / phases)[0][0]
            gaps = np.abs(survey.apart(orbits.nodes[rivals, :1], points)).max(axis=2)
            # A forced flow's steps fall elsewhere in a shifted copy, which moves it slightly.
            allowed = 1e-7 if survey.system.discrete else CLOSED
            near = gaps < allowed + 10 * (orbits.error[rivals, None] + one.error)
            same, prime = near.any(axis=1), near[0].sum() == 1
        left[rivals[same]] = left[first] = False
        if prime:
            kept.append(first)
            finds.append(same.sum())
    return orbits.only(np.array(kept, int)), np.array(finds)


def _lie_on(survey: Survey, points: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """For each row of `points`: whether most lie on the closed curve, to within its chords' sag."""
    chords = survey.apart(np.roll(curve, -1, axis=0), curve)
    bend = np.linalg.norm(chords - np.roll(chords, 1, axis=0), axis=1)
    # The lesser bend of a chord's two ends leaves a jump, as at an event, its own error.
    allowed, on = np.minimum(bend, np.roll(bend, -1)) / 2 + 3 * CLOSED, []
    for row in points:
        offsets = survey.apart(row[:, None], curve)
        shares = ((offsets * chords).sum(axis=2) / (chords**2 + 1e-300).sum(axis=1)).clip(0, 1)
        distances = np.linalg.norm(offsets - shares[..., None] * chords, axis=2)
        on.append((distances < allowed).any(axis=1).mean() > 0.7)
    return np.array(on)


def _values(phases: int, survey: Survey, orbits: Orbits) -> dict[str, np.ndarray]:
    system, length = survey.system, orbits.nodes.shape[1]
    own = length if system.discrete else phases
    shown = shown_at(survey, orbits, own)
    return {
        "period": orbits.period,
        "state": np.pad(shown, [(0, 0), (0, phases - own), (0, 0)], constant_values=np.nan),
        "exponent": floquet(orbits)[:, : system._origin.modes],
    }


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}
