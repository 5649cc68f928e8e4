"""`chaosrecon demo`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

import chaosrecon as cr

from . import options
from .outputs import Drawn, check, picture, unused
from .terminal import say, table, tell

if TYPE_CHECKING:
    import xarray as xr

_SITES, _HIDDEN = 10, ["x2", "x6", "x7"]


@click.command()
@click.option(
    "--plot",
    metavar="FILE",
    help="The figure; by default demo.png, or a name beside it that is free.",
)
@click.option("--updates", type=click.IntRange(1), help="Train for this many updates.")
@options.seed
@options.progress
def demo(plot: str | None, updates: int | None, seed: int, progress: bool | None) -> None:
    """Hide 3 of 10 Lorenz-96 variables, train a PI-LSTM, and hold it against the truth."""
    plot = plot or unused(Path("demo.png"))
    check({"plot": plot})
    system = cr.systems.lorenz96(dim=_SITES)
    run = cr.trajectory(system, 560, transient=20)
    measured = cr.observe(run.isel(time=slice(16_000)), hidden=_HIDDEN)
    truth = run.isel(time=slice(16_000, None))

    tell(f"Training on 16,000 samples of {system!r}, with {', '.join(_HIDDEN)} hidden.")
    model = cr.fit(measured, physics=system, seed=seed, updates=updates, progress=progress)
    true = cr.lyapunovspectrum(system, seed=seed, progress=progress)
    learned = cr.lyapunovspectrum(model, 4000, seed=seed, progress=progress)
    lyapunov_time = float(true["lyapunov_time"])
    measures = cr.evaluate(model, truth, lyapunov_time=lyapunov_time, progress=progress)
    say(*_lines(learned, true, measures))

    seen = cr.observe(truth.isel(time=slice(500)), hidden=_HIDDEN)
    ahead = cr.forecast(model, seen, 8 * lyapunov_time, lyapunov_time=lyapunov_time)
    picture({"plot": plot}, lambda: _draw(learned, true, measures, truth, ahead))


def _lines(learned: "xr.Dataset", true: "xr.Dataset", measures: "xr.Dataset") -> Iterator[str]:
    rows = [["", "PI-LSTM", "equations", ""]]
    for mode in true["mode"].values:
        ours, theirs = learned.sel(mode=mode), true.sel(mode=mode)
        figures = [f"{one.exponent:.3f} ± {one.stderr:.3f}" for one in (ours, theirs)]
        rows.append([f"λ{mode}", *figures, "" if ours.trusted else "not trusted"])
    yield from ["Lyapunov exponents, in nats per time unit:", *table(rows, "<>><"), ""]
    compared = cr.statistics.compare_spectra(learned, true)
    error = measures["reconstruction_error"].sel(component=_HIDDEN).mean()
    summary = [
        ["Positive exponents", f"{compared.positive:d} (truly {compared.reference_positive:d})"],
        ["Error of λ1", f"{compared.lambda1_error:.1%}"],
        ["Reconstruction error", f"{error:.1%} of the hidden variables' standard deviation"],
        ["Prediction horizon", f"{measures.horizon.mean():.2f} Lyapunov times, over 100 starts"],
    ]
    yield from table(summary, "<<")
    yield from ["", *learned.notes.splitlines()] if learned.notes else []


def _draw(
    learned: "xr.Dataset",
    true: "xr.Dataset",
    measures: "xr.Dataset",
    truth: "xr.Dataset",
    ahead: "xr.Dataset",
) -> Drawn:
    import matplotlib.pyplot as plt

    layout = [[name, "spectrum"] for name in _HIDDEN[:2]]
    layout += [[_HIDDEN[2], "horizons"], ["error", "horizons"]]
    figure, axes = plt.subplot_mosaic(layout, figsize=(11, 6.5), layout="constrained")  # type: ignore[arg-type]
    lines = [axes[name] for name in (*_HIDDEN, "error")]
    for line in lines[:-1]:
        line.sharex(lines[-1])
    cr.plot.comparison(truth, ahead, components=_HIDDEN, ax=lines)
    lines[0].set_title("Forecast of variables that were never measured")
    cr.plot.spectrum({"PI-LSTM": learned}, true, ax=axes["spectrum"])
    figure.suptitle(f"Lorenz-96 with {len(_HIDDEN)} of {_SITES} variables hidden")
    return cr.plot.horizons(measures, ax=axes["horizons"])
