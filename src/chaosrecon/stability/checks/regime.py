"""Names the motion, from the exponents and from where the state went.

Each component is measured against its own range, so that no choice of units changes the name.
"""

import math

import numpy as np

from ...systems.protocol import System
from ..benettin.runs import GrowthLog

#: The standard error of a torus's dimension, as the ends of a run's blocks show it.
_SCATTER = 0.12
UNSTABLE = (
    "The state rests on an unstable fixed point or cycle, which no real orbit stays on. These are "
    "the exponents of that alone. Move u0 off it. If the orbit lands there by rounding, as that of "
    "a map which only doubles does, change a parameter slightly."
)


def name_regime(
    system: System, record: GrowthLog, exponent: np.ndarray, zero: np.ndarray
) -> tuple[str, str]:
    """The name of the motion, and a remark where the name alone would mislead."""
    folds = exponent[0] * (record.edges[-1] - record.edges[0]) * system.dt
    part = max(1, (len(record.path) - 1) // 8)
    expanding = exponent[0] > 0 and not zero[0]
    if expanding and _escapes(record.path, part, folds):
        return "undetermined", "The state grows without bound, so a positive λ1 is not chaos."
    moving = _moving(record, part)
    clocked = system.discrete or record.forced
    # Left to itself, a flow that contracts in every direction can only come to rest. What still
    # stirs in it, far below its largest component, is rounding.
    sinks = not (clocked or expanding or zero[0]) and not _moving(record, part, together=True).any()
    late = record.path[-max(2 * part, 8) :]
    if expanding and (not moving.any() or 2 * len(np.unique(late, axis=0)) <= len(late)):
        return "undetermined", UNSTABLE
    if sinks or not moving.any():
        return "fixed point", ""
    if expanding:
        return "chaotic", ""
    path = record.path[:, moving] / np.ptp(record.path[:, moving], axis=0)
    moves, turning = np.abs(np.diff(path, axis=0)), _turning(path, record.edges)
    if not zero[0]:
        if moves[-part:].max() < moves[:part].max() * math.exp(max(folds / 2, -5)):
            return "fixed point", ""
        if system._noise or system._rig.inputs:
            return "driven", ""
        if len(path) > 30 and _dimension(path[:, ~turning]) > 1.8:
            return "undetermined", "The motion is stable, but follows a forcing that never repeats."
        return "periodic", ""
    if system._noise:
        return "undetermined", ""
    # A zero λ1 says nothing until the state has crossed its range many times, or turns steadily.
    if moves.sum(axis=0).max() < max(4, len(moves) / 8) and not turning.all():
        return "undetermined", ""
    angles = record.path[:, moving][:, turning]
    return _regular(system, record, exponent, zero, path[:, ~turning], angles), ""


def _escapes(path: np.ndarray, part: int, folds: float) -> bool:
    """Whether some component grows steadily, at about the rate λ1."""
    starts = np.arange(parts := len(path) // part) * len(path) // parts
    logs = np.log(np.maximum.reduceat(np.abs(path), starts) + 1e-300)
    steady = (np.diff(logs[len(logs) // 2 - 1 :], axis=0) > 0).all(axis=0)
    return bool((steady & (logs[-1] - logs[0] > 0.5 * folds)).any())


def _moving(record: GrowthLog, part: int, together: bool = False) -> np.ndarray:
    """Which components still move at the end, against how far they, or any of them, have come."""
    late = np.abs(np.diff(record.path[-part - 1 :], axis=0)).max(axis=0)
    least = 1e-7 * np.abs(record.path - record.origin).max(axis=0) + 1e-14 * np.abs(record.path[-1])
    return late > (least.max() if together else least)


def _turning(path: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Which components grow in proportion to time, as an angle does that is never wrapped."""
    return (_wobble(path, edges) < 0.02 * np.abs(path[-1] - path[0])) & (len(path) > 8)


def _wobble(path: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The range of each component about the straight line from its first value to its last."""
    share = (edges - edges[0]) / (edges[-1] - edges[0])
    return np.ptp(path - np.outer(share, path[-1] - path[0]), axis=0)


def _regular(
    system: System,
    record: GrowthLog,
    exponent: np.ndarray,
    zero: np.ndarray,
    bounded: np.ndarray,
    angles: np.ndarray,
) -> str:
    """Periodic or quasi-periodic, for motion with a zero λ1."""
    # The clock of a map or a forced flow is a frequency that has no exponent.
    clocked = system.discrete or record.forced
    if not clocked and len(zero) > 1 and not zero[1]:
        return "periodic"
    torus = not _locked(angles, record.edges) or (clocked and angles.size and not bounded.size)
    if not torus and not clocked and system.u0.size < 3:
        return "periodic"
    # A second zero may be a second frequency or a conserved quantity: look at the orbit.
    frequencies = 2.0 if torus else _dimension(bounded) + clocked
    if frequencies < 1.5:
        return "periodic"
    # In a short run, weak chaos and slow convergence pass for zeros too.
    blur = (
        1 / ((record.edges[-1] - record.edges[0]) * system.dt)
        + np.abs(exponent[:2][zero[:2]]).max()
    )
    # A cycle of many loops half fills a surface, so the zeros must then speak for themselves.
    filled = frequencies > 2 - 2 * _SCATTER
    sharp = zero.all() or blur < (1e-3 if filled else 1e-4) * np.abs(exponent).max()
    return "quasi-periodic" if sharp else "undetermined"


def _locked(angles: np.ndarray, edges: np.ndarray) -> bool:
    """Whether unwrapped angles all turn at rates in the ratio of small whole numbers."""
    if angles.shape[1] < 2:
        return True
    turned = np.abs(angles[-1] - angles[0])
    blur = _wobble(angles, edges) / turned + 1e-9
    multiples = np.arange(1, 13)[:, None] * turned / turned.min()
    near = np.abs(multiples - np.round(multiples)) <= multiples * (blur + blur[turned.argmin()])
    return bool(near.any(axis=0).all())


def _dimension(points: np.ndarray) -> float:
    """Levina and Bickel's (2004) estimate, from the distances to five neighbours."""
    if not points.size:
        return 0.0
    distances = np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:6]
    if np.median(distances[:, 0]) <= 1e-9 * np.ptp(points, axis=0).max():
        return 0.0
    logs = np.log(distances + 1e-300)
    return 1 / (np.mean(logs[:, -1:] - logs[:, :-1]) + 1e-9)
