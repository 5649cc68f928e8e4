"""What `chaosrecon lyap` says and draws when it had measurements alone."""

import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import chaosrecon as cr

from . import wording
from .terminal import table

if TYPE_CHECKING:
    import xarray as xr


#: Notes on what the summary leaves out anyway.
_NEEDLESS = ("Not trusted: ", "The Kaplan-Yorke dimension is unknown")


def answer_lines(spectrum: "xr.Dataset", model: Any, every_mode: bool) -> Iterator[str]:
    """The verdict, and then what it rests on. Exponents that are not trusted are left out."""
    verdict, trusted = spectrum["verdict"].item(), int(spectrum["trusted"].sum())
    yield from textwrap.wrap(verdict, 92, break_on_hyphens=False)
    if trusted or every_mode:
        shown = spectrum if every_mode else spectrum.isel(mode=slice(trusted))
        yield from ["", *wording.exponent_table(shown)]
        if trusted < (modes := spectrum.sizes["mode"]) and not every_mode:
            yield f"The others are not trusted; -k {modes} shows them."
    rows = [
        ["Regime", spectrum["regime"].item()],
        ["Kaplan-Yorke dimension D_KY", _dimension(spectrum)],
        ["Error one step ahead", f"{min(1, float(spectrum['noise'])):.1%} of the signal"],
    ]
    yield from ["", *table(rows, "<<"), "", *_witnesses(spectrum), ""]
    if "comparison" in spectrum:
        yield from [*textwrap.wrap(spectrum["comparison"].item(), 92), ""]
    yield spectrum.attrs.get("networks", spectrum.attrs["system"])
    if (thin := model.settings["thin"]) > 1:
        yield f"The record is finely sampled, so the model steps over {thin} samples at a time."
    notes = [
        note
        for note in spectrum.attrs["notes"].splitlines()
        if note not in verdict and (every_mode or not note.startswith(_NEEDLESS))
    ]
    yield from wording.notes(spectrum.assign_attrs(notes="\n".join(notes)))


def _dimension(spectrum: "xr.Dataset") -> str:
    value, low, high = (float(spectrum[f"kaplanyorke_{end}"]) for end in ("dim", "low", "high"))
    if math.isnan(low):
        return "unknown"
    if math.isinf(high):
        return f"at least {low:.2f}"
    if low == high:
        return f"{low:g}"
    between = f"between {low:.2f} and {high:.2f}"
    return between if math.isnan(value) else f"{value:.2f} ({between})"


def _witnesses(spectrum: "xr.Dataset") -> list[str]:
    names = {
        "along": "The networks, along the data",
        "free": "The networks, left to run",
        "local": "Local maps, with no network",
    }
    if "comparison" in spectrum:
        names |= {"network": "Those three together", "equations": "Equations found in the record"}
    rows = []
    for key, name in names.items():
        value, error = (float(spectrum[f"{key}_{part}"]) for part in ("exponent", "stderr"))
        doubt = "unreliable on this record" * (key == "local" and not spectrum["local_reliable"])
        decimals = max(0, 1 - math.floor(math.log10(error))) if 0 < error < math.inf else 3
        cells = [f"{value:z.{decimals}f} ± {error:.{decimals}f}", doubt]
        rows.append([name, *(cells if math.isfinite(value) else ["none", ""])])
    return ["Witnesses to λ1:", *table(rows, "<<<")]


def draw(spectrum: "xr.Dataset", model: Any, data: Any) -> Any:
    """The evidence in the last recording, whose end `fit` held out."""
    data = data[-1] if isinstance(data, list) else data
    try:
        run = cr.trajectory(model, 6000 * model.dt, transient=200 * model.dt, progress=False)
    except cr.DivergenceError:
        run = None
    axes = cr.plot.evidence(spectrum, data, ahead := _held_out(spectrum, model, data), run)
    if ahead is not None:
        axes[1].set_title("A forecast of held-out data")
    return axes


def _held_out(spectrum: "xr.Dataset", model: Any, data: "xr.Dataset") -> Any:
    """A forecast of the last unbroken samples, over some eight Lyapunov times, if there is room."""
    import numpy as np

    from chaosrecon.data.timescales import runs

    thin, dt = model.settings["thin"], data.attrs["dt"]
    chaotic = spectrum["regime"] == "chaotic"
    wanted = np.clip(8 * float(spectrum["lyapunov_time"]) / model.dt, 20, 400) if chaotic else 100
    whole = np.isfinite(data.state.values).all(axis=1)
    held = np.flatnonzero(whole)[-int(model.settings["validation"] * model.account.duration / dt) :]
    for start, stop in runs(whole)[::-1]:
        split = max(stop - int(wanted) * thin, held[0], start + model.account.warmup * thin)
        if stop - split >= 5 * thin:
            past = data.isel(time=slice(max(start, split - 1000 * thin), split))
            # The plot has no use for a Lyapunov time, and giving one saves working it out.
            return cr.forecast(model, past, (stop - split) * dt, lyapunov_time=1, progress=False)
    return None
