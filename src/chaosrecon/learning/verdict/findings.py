"""What a spectrum from measurements alone adds to the exponents: dimension, witnesses, verdict."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...stability.checks.verdict import Estimate
from ...stability.dimension import dimension
from . import learned
from . import measured as rules
from .evidence import Measured, NetworkEvidence

if TYPE_CHECKING:
    from ..protocol import Network

#: A contraction that is not trusted may be too strong by this factor.
_OVERSTATED = 1.25


def findings(
    system: "Network", measured: Measured, estimate: Estimate, free: Sequence[Estimate]
) -> dict[str, str | bool | float]:
    """Further variables of the result, by name. `free` holds the free runs that finished."""
    low, high = dimension_interval(system._evidence, measured, estimate)
    (along, *_), (blur, *_) = rules.along(measured)
    runs, local = np.array([run.exponent[0] for run in free]), measured.local
    return {
        "verdict": verdict(system, measured, estimate),
        "kaplanyorke_low": low,
        "kaplanyorke_high": high,
        "noise": measured.noise,
        "along_exponent": along,
        "along_stderr": blur,
        "free_exponent": runs.mean() if free else math.nan,
        "free_stderr": np.hypot(runs.std(), free[0].stderr[0]) if free else math.nan,
        "local_exponent": (*local.exponent, math.nan)[0],
        "local_stderr": (*local.stderr, math.nan)[0],
        "local_reliable": local.reliable,
    }


def dimension_interval(
    evidence: NetworkEvidence, measured: Measured, estimate: Estimate
) -> tuple[float, float]:
    """Bounds on D_KY; NaN if λ1 is not trusted, and infinite above if nothing bounds it.

    The exponents that are known give the lower bound, as if all others were −∞. Exponents of a
    network's own can only add to the dimension, so its whole spectrum gives the upper bound.
    """
    if not estimate.trusted[0] or estimate.regime == "undetermined":
        return math.nan, math.nan
    flow, local = rules.is_flow(evidence, measured), measured.local
    if estimate.regime != "chaotic":
        # Regular motion has a dimension for each zero exponent, if the last of them is in sight.
        zeros = float(estimate.zero.sum())
        return min(zeros, 2), math.inf if estimate.zero.all() else zeros

    # `estimate` has as many modes as were asked for, which may be fewer than are known.
    exponent, stderr = rules.along(measured)
    n = min(len(exponent), len(estimate.exponent))
    trusted = np.pad(estimate.trusted[:n], (0, len(exponent) - n))
    exponent[trusted], stderr[trusted] = (v[:n][trusted[:n]] for v in estimate[:2])
    margin = 2 * stderr * trusted
    if flow:
        still = 1 + np.abs(exponent[1:]).argmin()
        exponent[still], margin[still] = 0, 0
    low = max(1.0 + flow, _dimension((exponent - margin)[trusted], trusted.sum()))
    # Near the rate at which a network forgets, an exponent is its own, and the true one is lower.
    doubtful = ~trusted & (exponent < 0) & (exponent > 0.9 * evidence.conditional)
    weakened = np.where(doubtful, exponent / _OVERSTATED, exponent + margin)
    closes = (exponent + margin)[trusted].sum() < 0
    if local.flow and not flow:
        # The networks may have missed the zero exponent.
        weakened = np.append(weakened, 0)
    high = _dimension((exponent + margin)[trusted] if closes else weakened, math.inf)

    if not closes and not flow and local.exponent and local.noise < 0.2:
        # A network's own exponents swamp those of a map, so the local maps must bound it.
        theirs = np.array(local.exponent)
        theirs[0] = exponent[0]
        # A direction that they could do without contracts to within the noise in one step.
        unseen = math.log(min(local.noise + 1e-12, 0.1)) / local.lag
        weakest = np.append(np.where(theirs > 0, 1.05, 0.8) * theirs, unseen)
        high = min(high, _dimension(weakest, math.inf))
        if local.reliable and len(local.exponent) == 2 and local.gain > 2:
            low = max(low, _dimension(np.where(theirs > 0, 0.9, 2.0) * theirs, low))
    return low, max(low, high)


def _dimension(exponents: np.ndarray, otherwise: float) -> float:
    value = dimension(exponents)[0]
    return float(otherwise) if math.isnan(value) else value


def verdict(system: "Network", measured: Measured, estimate: Estimate) -> str:
    """The answer in a sentence or two."""
    evidence, unit = system._evidence, system.time_unit
    exponent, stderr = estimate.exponent[0], estimate.stderr[0]
    if estimate.regime == "chaotic":
        decimals = max(0, 1 - math.floor(math.log10(stderr)))
        time = f"{1 / exponent:,.0f}" if exponent < 0.01 else f"{1 / exponent:.3g}"
        return (
            f"The record is chaotic: λ1 = {exponent:.{decimals}f} ± {stderr:.{decimals}f} per "
            f"{unit}, so its Lyapunov time is {time} {unit}{'s' * (not unit.endswith('s'))}."
        )
    if estimate.regime != "undetermined":
        motion = "at rest" if estimate.regime == "fixed point" else estimate.regime
        least = learned.LEAST_LYAPUNOV_TIMES / evidence.duration
        return (
            f"No chaos was found: apart from noise, the motion looks {motion}. A record of this "
            f"length would not show a λ1 under {least:.2g} per {unit}."
        )
    if measured.change:
        return f"We cannot tell whether the record is chaotic. {measured.change}"

    (along, *_), (blur, *_) = rules.along(measured)
    folds = along * evidence.duration
    wants = []
    if measured.noise > 0.03:
        wants.append(
            f"less noise (about {min(measured.noise, 1):.0%} of the signal is unforeseeable)"
        )
    if along > 2 * blur and folds < 5 * learned.LEAST_LYAPUNOV_TIMES:
        wants.append(f"more samples (these span about {folds:.0f} Lyapunov times; aim at 100)")
    else:
        wants.append("more samples")
    remedy = f"What would help: {', or '.join(wants)}."
    if not along > 2 * blur:
        return (
            "No chaos was found: along the record, nearby states are not seen to diverge. It may "
            f"be regular, or driven by noise, or its chaos may be hidden. {remedy}"
        )
    chaotic = learned.is_chaotic_along(evidence)
    reason = (*evidence.doubts, estimate.notes[0] if chaotic else rules.TOO_CLOSE)[0]
    return f"We cannot tell whether the record is chaotic. {reason} {remedy}"
