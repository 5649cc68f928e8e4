"""Names the motion, from the exponents and from where the state went."""

import math

import numpy as np

from ...systems.protocol import System
from ..benettin.runs import GrowthLog


def name_regime(
    system: System, record: GrowthLog, exponent: np.ndarray, zero: np.ndarray
) -> tuple[str, str]:
    """The name of the motion, and a remark where the name alone would mislead."""
    path, folds = record.path, exponent[0] * (record.edges[-1] - record.edges[0]) * system.dt
    moves = np.abs(np.diff(path, axis=0))
    part = max(1, len(moves) // 8)
    early, late = moves[:part].max(), moves[-part:].max()
    first, last = np.abs(path[[0, -1]]).max(axis=1) + 1e-300
    expanding = exponent[0] > 0 and not zero[0]
    if expanding and math.log(last) - math.log(first) > 0.5 * folds:
        return "undetermined", "The state grows without bound, so a positive λ1 is not chaos."
    if late <= 1e-7 * np.abs(path - record.origin).max() + 1e-14 * last:
        remark = "The state rests on an unstable fixed point. Move u0 off it to find an attractor."
        return "fixed point", remark if expanding else ""
    if expanding:
        return "chaotic", ""
    if not zero[0]:
        if late < early * math.exp(max(folds / 2, -5)):
            return "fixed point", ""
        if len(path) > 30 and _dimension(path) > 1.8:
            return "undetermined", "The motion is stable, but follows a forcing that never repeats."
        return "periodic", ""
    # A zero λ1 says nothing until the state has crossed its range many times.
    laps = moves.sum(axis=0) / (np.ptp(path, axis=0) + 1e-300)
    if laps.max() < max(4, len(moves) / 8):
        return "undetermined", ""
    return _regular(system, record, exponent, zero), ""


def _regular(system: System, record: GrowthLog, exponent: np.ndarray, zero: np.ndarray) -> str:
    """Periodic or quasi-periodic, for bounded motion with a zero λ1."""
    # The clock of a map or a forced flow is a frequency that has no exponent.
    clocked = system.discrete or record.forced
    if not clocked and (system.u0.size < 3 or (len(zero) > 1 and not zero[1])):
        return "periodic"
    # A second zero may be a second frequency or a conserved quantity: look at the orbit.
    if _dimension(record.path) < (0.5 if clocked else 1.5):
        return "periodic"
    # In a short run, weak chaos and slow convergence pass for zeros too.
    blur = (
        1 / ((record.edges[-1] - record.edges[0]) * system.dt)
        + np.abs(exponent[:2][zero[:2]]).max()
    )
    sharp = zero.all() or blur < 1e-3 * np.abs(exponent).max()
    return "quasi-periodic" if sharp else "undetermined"


def _dimension(points: np.ndarray) -> float:
    """Levina and Bickel's (2004) estimate, from the distances to five neighbours."""
    distances = np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:6]
    if np.median(distances[:, 0]) <= 1e-9 * np.ptp(points, axis=0).max():
        return 0.0
    logs = np.log(distances + 1e-300)
    return 1 / (np.mean(logs[:, -1:] - logs[:, :-1]) + 1e-9)
