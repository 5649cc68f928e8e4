"""For `chaosrecon lyap` on measurements alone: the networks' answer beside that of equations."""

import math
from typing import TYPE_CHECKING, Any

import chaosrecon as cr
from chaosrecon.errors import silenced

from . import wording
from .kinds import Given

if TYPE_CHECKING:
    import xarray as xr


#: The search for equations gets this share of the time that `discover` gives it.
_EFFORT = 0.7
#: The methods agree if they are within this many standard errors.
_AGREED = 3.0


def by_equations(data: Any, effort: float | None, run: Given) -> tuple[Any, str]:
    """The spectrum of equations that fit the record, if there are any; and what was found."""
    try:
        with silenced():
            found = cr.discover(
                data, seed=run["seed"], effort=effort or _EFFORT, progress=run["progress"]
            )
            if not found.fits:
                return None, "No equations were found that fit."
            k = min(run["k"] or len(found.components), len(found.components))
            spectrum = cr.lyapunovspectrum(found, k=k, seed=run["seed"], progress=run["progress"])
    except cr.InputError as error:
        return None, f"No equations were tried. {error}"
    count = f"{found.terms.sizes['term']} terms in {len(found.components)} variables"
    return spectrum, f"Equations of {count} fit; chaosrecon discover shows them."


def weighed(network: Any, equations: Any, words: str) -> "xr.Dataset":
    """The better supported spectrum, with the λ1 of both methods and whether they agree."""
    (a, da, a_trusted), (b, db, b_trusted) = map(_leading, (network, equations))
    agree = abs(a - b) <= _AGREED * math.hypot(da, db)
    result, method = network, "networks"
    if b_trusted and not (a_trusted and da < db):
        own = [name for name in network if name not in equations]
        result, method = equations.assign(network[own]).copy(deep=True), "equations"
        result.attrs["networks"] = network.attrs["system"]
    if a_trusted and b_trusted and not agree:
        # One of the two has understated its error, and nothing says which.
        result = result.copy(deep=True)
        result["stderr"][0] = math.hypot(min(da, db), (a - b) / 2)
        if network["regime"] != equations["regime"]:
            result["trusted"][:], result["regime"] = False, "undetermined"
    if result is not network:
        result = result.assign(verdict=_verdict(result), **_dimension_interval(result, network))
    if math.isfinite(a - b):
        words += f" They and the networks {'agree' if agree else 'disagree'} on λ1."
    both: dict[str, float] = {
        "network_exponent": a,
        "network_stderr": da,
        "equations_exponent": b,
        "equations_stderr": db,
    }
    words += f" The answer is that of the {method}."
    return result.assign(**both, method=method, methods_agree=agree, comparison=words)


def _leading(spectrum: "xr.Dataset | None") -> tuple[bool | float, ...]:
    if spectrum is None:
        return math.nan, math.nan, False
    return tuple(spectrum[name].values[0].item() for name in ("exponent", "stderr", "trusted"))


def _verdict(spectrum: "xr.Dataset") -> str:
    from chaosrecon.assimilation.calibration.summary import with_error

    (exponent, stderr, _), regime, unit = (
        _leading(spectrum),
        spectrum["regime"].item(),
        spectrum.time_unit,
    )
    if regime == "undetermined":
        return (
            "We cannot tell whether the record is chaotic: the two methods contradict each other."
        )
    if regime != "chaotic":
        return f"No chaos was found: apart from noise, the motion is {regime}."
    return (
        f"The record is chaotic: λ1 = {with_error(exponent, stderr)} per {unit}, so its Lyapunov "
        f"time is {wording.amount(float(f'{1 / exponent:.3g}'), unit)}."
    )


def _dimension_interval(spectrum: "xr.Dataset", network: "xr.Dataset") -> dict[str, float]:
    """The exponents are moved by two errors. If they give no dimension, the networks' is kept."""
    ends = [float(network[f"kaplanyorke_{end}"]) for end in ("low", "high")]
    if not spectrum["trusted"][0]:
        ends = [math.nan, math.nan]
    elif math.isfinite(spectrum["kaplanyorke_dim"]):
        exponent, stderr = spectrum["exponent"].values, spectrum["stderr"].values
        moving = abs(exponent) > _AGREED * stderr
        with silenced():
            ends = [float(cr.kaplanyorke_dim(moving * (exponent + k * stderr))) for k in (-2, 2)]
    return dict(zip(("kaplanyorke_low", "kaplanyorke_high"), ends, strict=True))
