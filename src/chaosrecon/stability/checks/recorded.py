"""The verdict on exponents that were taken along a record, and from no run of the system's own."""

from collections.abc import Sequence

import numpy as np

from ...systems.evidence import Along
from ...systems.protocol import System
from ..finite_time import Followed
from .verdict import Estimate, has_converged, modes_named
from .witness import unseen_growth


def judged(
    system: System, orbit: Followed, along: Along, error: np.ndarray, doubts: Sequence[str]
) -> Estimate:
    """`error` is what the reconstruction and the system add; infinite for an unknown mode."""
    exponent, known = np.array(along.exponent), np.isfinite(error)
    stderr = np.hypot(along.stderr, np.where(known, error, 0))
    # Over a finite time even a zero exponent shows a few e-foldings.
    zero = np.abs(exponent) < 3 * stderr + 3 / along.span
    doubts = [*doubts, *_unseen(orbit)]
    size = np.maximum(np.abs(exponent), exponent.max())
    size = np.where(zero & zero[0], np.maximum(size, 30 / along.span), size)
    trusted, notes = np.full(len(exponent), not doubts), []
    for failing, reason in (
        (~known, "They may be the network's own, and not the system's."),
        (
            np.abs(exponent) * orbit.step > (15 if system.discrete else 1),
            "Such fast motion needs a smaller dt.",
        ),
        (~(stderr <= 0.1 * size), "The errors are over a tenth. Record for longer."),
    ):
        if (lost := np.logical_or.accumulate(failing) & trusted).any():
            notes.append(f"Not trusted: {modes_named(lost)}. {reason}")
            trusted &= ~lost
    regime = "undetermined"
    if trusted[0] and not zero[0]:
        driven = system._rig.inputs or system._noise
        regime = "chaotic" if exponent[0] > 0 else "driven" if driven else regime
    rest = regime, has_converged(along), (*doubts, *notes), np.array(along.running)
    return Estimate(exponent, stderr, trusted, zero, *rest)


def _unseen(orbit: Followed) -> list[str]:
    """The witness's note, on a run from the orbit's first sound state."""
    system, (states, time, sound, _, drive), _ = orbit
    row = int(sound.argmax())
    system = system._rig.driven(drive, system.t0) if drive is not None else system
    first, steps = (
        round((time[row] - system.t0) / system.dt),
        int((time[-1] - time[row]) / system.dt),
    )
    note = unseen_growth(system, states[row], first, max(1, steps))
    return [note] * bool(note)
