"""Every rule for the exponents of a learned system: pooling over fits, and what to distrust."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from ...stability.checks.verdict import Estimate, has_converged, modes_named
from ...systems.evidence import Along
from .evidence import NetworkEvidence

if TYPE_CHECKING:
    from ..protocol import Network

#: An exponent must stand above the conditional one by this share of that one's size.
OWN_MARGIN = 0.5
#: Fits agree when their standard deviation is under this share of the exponent, or of λ1.
AGREEMENT = 0.08
#: Networks contract in ways of their own, on which they can roughly agree. A negative exponent
#: that the data does not pin down counts only if three fits agree to this share.
CLOSE_AGREEMENT = 0.02
#: An exponent may be this share of itself, or of λ1, from a witness, beyond sampling error.
DRIFT = 0.12
#: Near or below the conditional exponent, a mode of the network's own can take an exponent's
#: place, and lie as close to it as that. So there the share is smaller.
DRIFT_AMONG_OWN = 0.03
#: A learned zero is never exact. Under this share of λ1, an exponent counts as zero.
ZERO = 0.05
#: Chaos is claimed only if the data spanned this many Lyapunov times,
LEAST_LYAPUNOV_TIMES = 20.0
#: and λ1 is this many standard errors above zero.
LEAST_ERRORS = 3.0
#: A run whose λ1 is under this share of that along the data has left the data's attractor.
STRAYED = 0.6


def is_chaotic_along(evidence: NetworkEvidence) -> bool:
    along, blur = evidence.along_data
    return along > max(LEAST_ERRORS * blur, LEAST_LYAPUNOV_TIMES / evidence.duration)


def strays(evidence: NetworkEvidence, run: Estimate) -> bool:
    """Whether a run came to rest or fell into a periodic window, although the data is chaotic."""
    low = run.exponent[0] + 2 * run.stderr[0] < STRAYED * evidence.along_data[0]
    return is_chaotic_along(evidence) and bool(low or run.changed)


def from_along(system: "Network", along: Along) -> Estimate:
    """The estimate when the free runs stray, and only the exponents along the data are left."""
    exponent, stderr = np.array(along.exponent), np.array(along.stderr)
    notes = ["The free runs left the data's attractor, so the exponents are those along the data."]
    # Along the data alone, noise can look like chaos. Equations or labels rule that out.
    sound = bool(system._evidence.expected or system._evidence.pinned)
    if not sound:
        notes.append("Noise can pass for chaos along the data. Train or record for longer.")
    trusted = np.full(len(exponent), sound and stderr[0] < 0.1 * exponent[0])
    zero, running = np.abs(exponent) < 2 * stderr, np.array(along.running)
    rest = "chaotic", has_converged(along), tuple(notes), running
    return pool(system, [Estimate(exponent, stderr, trusted, zero, *rest)])


def pool(system: "Network", estimates: Sequence[Estimate], failed: int = 0) -> Estimate:
    """One estimate from the model's own (the first) and those of its replicas.

    `failed` counts further replicas whose closed loop diverged.
    """
    evidence, fits = system._evidence, len(estimates)
    exponents = np.array([estimate.exponent for estimate in estimates])
    exponent = exponents.mean(axis=0)
    sampling = np.sqrt(np.mean([estimate.stderr**2 for estimate in estimates], axis=0))
    stderr, spread = sampling.copy(), np.zeros_like(exponent)
    if fits > 1:
        spread = exponents.std(axis=0, ddof=1)
        # Two standard errors then make the 95% interval of Student's t.
        stderr = np.hypot(sampling, stdtrit(fits - 1, 0.975) / 2 * spread) / np.sqrt(fits)
    if evidence.expected:
        # The network can be no surer than the equations that taught it, nor than it is of them.
        apart, _ = _against_expected(evidence, exponent, sampling)
        systematic = np.r_[evidence.systematic, 0 * exponent][: exponent.size]
        stderr = np.sqrt(stderr**2 + systematic**2 + (apart / 2) ** 2)
    elif evidence.pinned and evidence.conditional < 0:
        # The memory's modes mix into a contraction, the more the nearer to their rate it is.
        nearness = np.clip(exponent / evidence.conditional, 0, 1)
        stderr = np.hypot(stderr, exponent * nearness / 4)
    # Data of this length cannot tell a smaller rate from zero.
    least = LEAST_LYAPUNOV_TIMES / evidence.duration
    zero = estimates[0].zero | (np.abs(exponent) < max(least, ZERO * exponent[0]))

    doubts = list(evidence.doubts)
    if failed:
        doubts.append(f"{failed} of {fits + failed} fits to the same data diverged in closed loop.")
    along, blur = evidence.along_data
    if (gap := abs(exponent[0] - along)) > blur and not evidence.expected:
        # Fits can share a bias, which their spread does not show.
        stderr[0] = np.hypot(stderr[0], np.sqrt(gap**2 - blur**2) / 2)
        if not doubts and gap > DRIFT * abs(along) + 2 * np.hypot(blur, sampling[0]) + least / 4:
            doubts.append(
                f"Left to run, the model has λ1 = {exponent[0]:.3g}, but along the data it has "
                f"{along:.3g}: it has not learned the attractor. Train or record for longer."
            )

    notes = list(dict.fromkeys(note for estimate in estimates for note in estimate.notes))[:3]
    trusted = np.all([estimate.trusted for estimate in estimates], axis=0) & (not doubts)
    for failing, reason in objections(evidence, exponent, sampling, spread, zero, fits):
        # A mode that is wrong may have displaced all of those below it.
        if (lost := np.logical_or.accumulate(failing) & trusted).any():
            notes.append(f"Not trusted: {modes_named(lost)}. {reason}")
            trusted &= ~lost
    if fits == 1 and trusted.any():
        notes.append("With one network, the errors leave out the spread over training seeds.")

    regime = _regime(estimates, zero) if trusted[0] else "undetermined"
    if regime == "chaotic" and (zero[0] or exponent[0] < LEAST_ERRORS * stderr[0]):
        regime, trusted = "undetermined", np.zeros_like(trusted)
        notes.append("λ1 is too close to zero to call the motion chaotic. Record for longer.")
    return Estimate(
        exponent,
        stderr,
        trusted,
        zero,
        regime,
        all(estimate.converged for estimate in estimates),
        (*doubts, *notes, *evidence.remarks),
        np.mean([estimate.running for estimate in estimates], axis=0),
    )


def objections(
    evidence: NetworkEvidence,
    exponent: np.ndarray,
    sampling: np.ndarray,
    spread: np.ndarray,
    zero: np.ndarray,
    fits: int,
) -> Iterator[tuple[np.ndarray, str]]:
    """Each test's failing modes, and the reason to give for them."""
    size = np.maximum(np.abs(exponent), exponent[0])
    resolution = LEAST_LYAPUNOV_TIMES / evidence.duration / 4
    if evidence.expected:
        yield (
            _against_expected(evidence, exponent, sampling)[1],
            "The equations that the model was taught give other values.",
        )
    elif np.isfinite(conditional := evidence.conditional):
        yield (
            _maybe_own(exponent, conditional),
            f"The network forgets its own state at a rate of {conditional:.3g}, and exponents "
            "near or below that may be its own.",
        )
    yield spread > np.maximum(AGREEMENT * size, resolution), "Fits from other seeds disagree."
    if not evidence.expected:
        loose = (spread > CLOSE_AGREEMENT * np.abs(exponent)) | (fits < 3)
        yield (
            loose & (exponent < 0) & ~zero & (np.arange(exponent.size) >= evidence.pinned),
            "The data says little of this contraction, so three fits would have to agree closely.",
        )


def _maybe_own(exponent: np.ndarray, conditional: float) -> np.ndarray:
    return exponent < conditional * (1 + OWN_MARGIN * np.sign(conditional))


def _against_expected(
    evidence: NetworkEvidence, exponent: np.ndarray, sampling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each mode is from the equations', and whether too far, or one that they lack."""
    values, errors = np.array(evidence.expected[0]), np.nan_to_num(evidence.expected[1])
    share = np.where(_maybe_own(exponent, evidence.conditional), DRIFT_AMONG_OWN, DRIFT)
    allowed = share * np.maximum(np.abs(exponent), exponent[0]) + 2 * sampling
    # The zero of a conserved quantity cannot be learned at one value of it, and may be missing.
    zeros = np.flatnonzero(np.abs(values) < 3 * errors + 1e-3 * abs(values[0]))[1:]
    options = []
    for missing in range(len(zeros) + 1):
        kept = np.delete(np.arange(values.size), zeros[:missing])[: exponent.size]
        apart, off = np.zeros(exponent.size), np.ones(exponent.size, bool)
        some = slice(kept.size)
        apart[some] = np.abs(exponent[some] - values[kept])
        off[some] = apart[some] > allowed[some] + 2 * errors[kept]
        options.append((apart, np.logical_or.accumulate(off)))
    return min(options, key=lambda option: (option[1].sum(), option[0].sum()))


def _regime(estimates: Sequence[Estimate], zero: np.ndarray) -> str:
    """The regime that all fits name, if they name the same."""
    named = {estimate.regime for estimate in estimates}
    if named <= {"periodic", "quasi-periodic"} and zero[:2].sum() == 2:
        # A network locks two frequencies together weakly, which leaves λ2 just below zero.
        return "quasi-periodic"
    return named.pop() if len(named) == 1 else "undetermined"
