"""Numbers and results in words."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from .terminal import table

if TYPE_CHECKING:
    import xarray as xr


def amount(value: float, unit: str) -> str:
    """A value with its unit, as in 1.1 time units, 1 day and 0.02 s."""
    plural = "s" * (value != 1 and not unit.endswith("s"))
    figure = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{figure} {unit}{plural}"


def estimate(value: float, error: float | None = None) -> str:
    """The value to the digits that its error leaves meaningful, or to six if it has no error."""
    if error is None or not 0 < error < math.inf:
        return f"{value:z.6g}" + (f" ± {error:g}" if error else "")
    decimals = min(12, max(0, 1 - math.floor(math.log10(error))))
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def exponent_table(result: "xr.Dataset", remarks: Sequence[str] = ()) -> list[str]:
    """Exponents with their errors and trust, to the digits that the errors leave meaningful."""
    exponents, errors = (result[name].values.tolist() for name in ("exponent", "stderr"))
    size = max((abs(value) for value in exponents[:2] if math.isfinite(value)), default=0) or 1
    finest = min(max(1e-5 * size, errors[0]), 1e-2 * size)
    decimals = 1 - math.floor(math.log10(finest))
    form = f"z.{max(0, decimals)}f" if decimals <= 9 else ".4e"
    rows = [["", "exponent", "", "stderr", ""]]
    for i, (value, error) in enumerate(zip(exponents, errors, strict=True)):
        spread = f"{error:{form}}" if math.isfinite(error) else "unknown"
        words = [*remarks[i : i + 1], *([] if result["trusted"].values[i] else ["not trusted"])]
        rows.append([f"λ{i + 1}", f"{value:{form}}", "±", spread, ", ".join(words)])
    return [f"In nats per {result.attrs['time_unit']}:", *table(rows, "<>><<")]


def notes(result: "xr.Dataset") -> Iterator[str]:
    for note in result.attrs.get("notes", "").splitlines():
        yield from ["", *textwrap.wrap(note, 92, break_on_hyphens=False)]
    if result.attrs.get("time_unit") == "sample":
        yield from ["", "No time step is known. Give --dt for exponents per unit of time."]
