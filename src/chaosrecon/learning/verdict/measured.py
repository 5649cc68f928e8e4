"""The exponents of a model that had observations alone: three witnesses, and one estimate.

The basis is A, the networks' mean λ1 along the data, which samples the right attractor but only
for as long as the record lasts. Free runs, with mean F, last as long as we like but can settle on
a wrong attractor. So F counts by how well it bears A out:

    λ1 = (A / σA² + F / σF²) / (1 / σA² + 1 / σF²),      σF² = scatter² + (F − A)² beyond chance

Noise rounds off the folds that a network learns, which lowers both; and fed to the network, it
moves A alone. Twins of the record show both misses, and the second counts as far as A does. With m
their mean, as a share of λ1, and s its error, λ1 is lowered by m · m² / (m² + s²). A twin is
smoother than the system, so the misses' scatter and half of m are added to the error. Where local
maps are reliable, they replace the exponents of a map, whose kinks a network rounds off too, and
check those of a flow.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ...series.local_maps import LocalMaps
from ...stability.checks.verdict import Estimate, modes_named
from . import learned
from .evidence import Measured, NetworkEvidence

#: The least error of a network's λ1, as a share of it, for a flow and for a map. It stands for the
#: fine folds that a network lacks even on clean data, and which its twins therefore lack too.
_FLOW_ERROR, _MAP_ERROR = 0.02, 0.07
#: For a saved model that has no twins: the error of λ1, as a share, for each unit of noise.
_UNTRIED = 3.0
#: Noise below this many standard deviations is the networks' own error, more than the sensor's.
CLEAN = 0.02
#: Witnesses contradict one another if they are this share apart, for a flow and for a map.
_FLOW_GAP, _MAP_GAP = 0.35, 0.5
#: Local maps that fit the record this closely need no network to second them.
_EXACT = 1e-3
#: A record with less growth than this in a step is taken for a flow, unless local maps deny it.
_SMOOTH = 0.05

TOO_CLOSE = "λ1 is too close to zero, for its error or for so short a record, to be called chaos."


def along(measured: Measured) -> tuple[np.ndarray, np.ndarray]:
    """The mean exponents along the data; their errors hold sampling and the networks' spread."""
    exponents = np.array(measured.exponent)
    return exponents.mean(axis=0), np.hypot(np.mean(measured.stderr, axis=0), _spread(exponents))


def is_flow(evidence: NetworkEvidence, measured: Measured) -> bool:
    """Whether the networks have the zero exponent of a flow, clear of their own exponents."""
    exponent, stderr = along(measured)
    zero = np.abs(exponent) < 2 * stderr + 0.06 * exponent[0]
    return bool((zero & (exponent > evidence.conditional / 2))[1:].any())


def is_deterministic(measured: Measured) -> bool:
    """Whether the data shows chaos so clearly that it needs no free run to rule out noise."""
    (exponent, *_), (stderr, *_) = along(measured)
    seconded = measured.local.reliable and _seconds(measured.local, exponent)
    return bool(exponent > 6 * stderr and (seconded or measured.unexplained < 0.5 * exponent))


def _seconds(local: LocalMaps, exponent: float) -> bool:
    """Whether reliable local maps find about this λ1, allowing for what a network loses."""
    if not local.flow and local.noise < _EXACT:
        return True
    return abs(exponent / local.exponent[0] - 1) < (_FLOW_GAP if local.flow else _MAP_GAP)


def combine(
    evidence: NetworkEvidence,
    measured: Measured,
    base: Estimate,
    runs: Sequence[Estimate | None],
    dt: float,
) -> Estimate:
    """`base` with its leading modes from all witnesses. A run is None if it left the attractor."""
    n = min(len(base.exponent), len(measured.exponent[0]))
    flow, local = is_flow(evidence, measured), measured.local
    exponent, stderr, weight = _of_networks(measured, runs, n)
    size, (bias, error) = exponent[0], _by_twins(measured, weight)
    stderr = np.hypot(stderr, size * (_FLOW_ERROR if flow else _MAP_ERROR))
    exponent[0], stderr[0] = size * (1 - bias), np.hypot(stderr[0], size * error)

    zero = np.abs(exponent) < np.maximum(learned.ZERO * size, np.minimum(2 * stderr, 0.2 * size))
    trusted, notes = _trusted(evidence, measured, exponent, zero)
    if abs(bias) > 0.02:
        moved, missed = ("lowered", "high") if bias > 0 else ("raised", "low")
        notes.append(f"λ1 was {moved} by {abs(bias):.0%}: on twins it came out too {missed}.")
    elif not measured.twins and error:
        notes.append("No twins were trained, so the error is wide. Fit the model again.")
    doubts = list(evidence.doubts)
    if not flow and size * dt < _SMOOTH and not (local.reliable and not local.flow):
        doubts.append(
            "The record looks like that of a flow, but the networks lack a flow's zero exponent, "
            "so they have not learned its motion."
        )
    if local.reliable:
        gap = abs(local.exponent[0] - exponent[0])
        if not _seconds(local, exponent[0]) and gap > 3 * np.hypot(stderr[0], local.stderr[0]):
            doubts.append(
                f"The networks have λ1 = {exponent[0]:.3g}, but local maps, which use no network, "
                f"have {local.exponent[0]:.3g}."
            )
        elif flow or local.flow:
            stderr[0] = np.hypot(stderr[0], np.sqrt(max(0, gap**2 - local.stderr[0] ** 2)) / 2)
        elif m := _supplied(measured, n):
            exponent[:m], stderr[:m], trusted[:m] = local.exponent[:m], local.stderr[:m], True
            # What the networks lost to kinks and noise, the maps will have lost a part of.
            lost = abs(exponent[0] - size) / (5 if local.noise < _EXACT else 3)
            bias = np.hypot(lost, (0.01 + 0.6 * local.noise) * exponent[0])
            stderr[:m], trusted[m:], zero[:m] = np.hypot(stderr[:m], bias), False, False
            notes = [f"Local maps, which follow a map better than a network, gave {_first(m)}."]
            if m < n:
                notes.append(f"Not trusted: {modes_named(~trusted)}. They are the networks' own.")
    doubts = doubts or _doubts(measured, exponent[0], stderr[0], all(runs))
    if len(runs) == 1 and not doubts:
        notes.append("With one network, the errors leave out the spread over training seeds.")

    exponent = np.r_[exponent, base.exponent[n:]]
    return Estimate(
        exponent,
        np.r_[stderr, base.stderr[n:]],
        np.pad(trusted, (0, len(exponent) - n)) & (not doubts),
        np.r_[zero, base.zero[n:]],
        "undetermined" if doubts else "chaotic",
        base.converged and not measured.change,
        (*(doubts or notes), *evidence.remarks),
        base.running,
    )


def without_chaos(evidence: NetworkEvidence, free: Estimate) -> Estimate:
    """The estimate of the free runs, when there is no clear chaos along the data."""
    # A run shows the model's zero sharply, but the record would hide any chaos as weak as this.
    least = learned.LEAST_LYAPUNOV_TIMES / evidence.duration
    stderr = np.where(free.zero, np.maximum(free.stderr, least / 2), free.stderr)
    if free.regime != "chaotic":
        return free._replace(stderr=stderr)
    trusted, notes = np.zeros_like(free.trusted), (TOO_CLOSE, *free.notes)
    return free._replace(stderr=stderr, trusted=trusted, regime="undetermined", notes=notes)


def _first(modes: int) -> str:
    return modes_named(np.ones(modes, bool))


def _spread(values: np.ndarray) -> np.ndarray:
    """The error of the mean over networks; two of them make the 95% interval of Student's t."""
    if (n := len(values)) == 1:
        return np.zeros(values.shape[1:])
    return stdtrit(n - 1, 0.975) / 2 * values.std(axis=0, ddof=1) / np.sqrt(n)


def needs_twins(measured: Measured) -> bool:
    """Whether λ1 will come from the networks, on a record with noise."""
    return measured.noise > CLEAN and (measured.local.flow or not measured.local.reliable)


def _by_twins(measured: Measured, weight: float) -> tuple[float, float]:
    """The bias of λ1 and the error that is left, as shares of it. `weight` is the free runs'."""
    if not measured.twins:
        return 0.0, _UNTRIED * measured.noise * needs_twins(measured)
    misses = np.array([whole - weight * fed for whole, fed in measured.twins])
    mean, (exponent, blur) = misses.mean(), (one[0] for one in along(measured))
    scatter = misses.std(ddof=1) if len(misses) > 1 else abs(mean)
    # A miss that chance could give, along a record of this length, is no sign of a bias.
    chance = scatter**2 / len(misses) + (blur / exponent) ** 2
    return mean**3 / (mean**2 + chance), np.hypot(scatter, mean / 2)


def _of_networks(
    measured: Measured, runs: Sequence[Estimate | None], n: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The first `n` exponents, their errors, and the weight that the free runs have in them."""
    driven, blur = (values[:n] for values in along(measured))
    kept = [run for run in runs if run is not None]
    if 2 * len(kept) <= len(runs):
        return driven, blur, 0.0
    exponents = np.array([run.exponent[:n] for run in kept])
    free, spread = exponents.mean(axis=0), _spread(exponents)
    sampling = np.mean([run.stderr[:n] for run in kept], axis=0) / np.sqrt(len(kept))
    # A run that stays in a window for a time loses chaos, so one that is low is the more suspect.
    excess = np.sqrt(np.maximum(0, (free - driven) ** 2 - (1.5 * blur) ** 2))
    suspicion = excess[0] * (1 if free[0] < driven[0] else 0.5)
    scatter = np.hypot(sampling, spread)
    weight = blur[0] ** 2 / (blur[0] ** 2 + scatter[0] ** 2 + suspicion**2)
    stderr = np.sqrt((weight * scatter) ** 2 + ((1 - weight) * blur) ** 2 + (excess / 3) ** 2)
    # Free runs can share a bias, which their agreement does not show. It may be all that they add.
    shift = weight * (free - driven)
    return driven + shift, np.hypot(stderr, shift / 2), weight


def _trusted(
    evidence: NetworkEvidence, measured: Measured, exponent: np.ndarray, zero: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Which of the networks' exponents after λ1 are the system's, and why the others are not."""
    exponents, n = np.array(measured.exponent), len(exponent)
    ddof = min(1, len(exponents) - 1)
    sampling, spread = np.mean(measured.stderr, axis=0)[:n], exponents.std(axis=0, ddof=ddof)[:n]
    noisy = (exponent < 0) & ~zero & (measured.noise > CLEAN)
    trusted, notes = np.ones(n, bool), []
    for failing, reason in (
        *learned.objections(evidence, exponent, sampling, spread, zero, len(exponents)),
        (noisy, "Noise hides how fast the system contracts."),
    ):
        if (lost := np.logical_or.accumulate(failing & (np.arange(n) > 0)) & trusted).any():
            notes.append(f"Not trusted: {modes_named(lost)}. {reason}")
            trusted &= ~lost
    return trusted, notes


def _supplied(measured: Measured, n: int) -> int:
    """How many exponents the local maps give: the positive ones, and on clean data sharp ones."""
    exponent, stderr = np.array(measured.local.exponent), np.array(measured.local.stderr)
    exact = measured.local.noise < _EXACT and measured.local.gain > 10
    sharp = (stderr < 0.03 * np.abs(exponent)) & exact
    return min(n, int(np.logical_and.accumulate((exponent > 3 * stderr) | sharp).sum()))


def _doubts(measured: Measured, exponent: float, stderr: float, borne_out: bool) -> list[str]:
    """Why a λ1 that is positive along the data may still not be chaos."""
    if exponent < learned.LEAST_ERRORS * stderr:
        return [TOO_CLOSE]
    # A network's own errors add up faster than a sensor's, so clean data is given more room.
    room = 1.5 if measured.noise > CLEAN else np.inf if borne_out else 4
    if measured.unexplained > room * exponent:
        return [
            "Forecasts go wrong much faster than λ1 explains, so noise may drive the system, and "
            "not just its sensor."
        ]
    return []
