"""The measures as the figures of docs/paper.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tangencies
from cases import Case, data, file_of, observed
from measures import reference
from tables import compared, results

import chaosrecon as cr

IMAGES = Path(__file__).parents[2] / "docs" / "images"
SHORT = {"PI": "PI", "PI-no-replay": "PI, no replay", "LH": "LH"}


def first_seeds(setup, methods):
    return {SHORT[method]: results(setup, method)[0] for method in methods}


def sources(runs, name):
    """The truth's curve, and each model's, for one panel."""
    truth = next(iter(runs.values()))[name].sel(source="truth", drop=True)
    return {"truth": truth} | {
        k: run[name].sel(source="model", drop=True) for k, run in runs.items()
    }


def panels(rows, columns):
    return plt.subplots(rows, columns, figsize=(4.3 * columns, 3.1 * rows), layout="constrained")


def lorenz96():
    figure, axes = panels(3, 3)
    for hidden, (horizons, spectra, density) in zip((2, 6, 10), axes.T, strict=True):
        runs = first_seeds(f"l96-{hidden}", ["PI-no-replay", "LH"])
        cr.plot.horizons(runs, ax=horizons)
        horizons.set_title(f"{hidden} of 20 hidden")
        cr.plot.spectrum(runs, reference("l96"), ax=spectra)
        cr.plot.pdf(runs["PI, no replay"], ax=density)
        density.set_xlabel("the first hidden variable (PI, no replay)")
    return figure


def kuramoto_sivashinsky():
    figure, axes = panels(2, 3)
    runs = first_seeds("ks", ["PI", "LH"])
    case, test = Case("ks", "PI"), data("ks")[1]
    seen = observed(case, test.isel(time=slice(1000)))
    scale = 1 / float(reference("ks").exponent[0])
    model = cr.load(file_of(case, "model"))
    cr.plot.comparison(test, cr.forecast(model, seen, 6 * scale, lyapunov_time=scale), ax=axes[0])
    spectra = {name: run.isel(mode=slice(28)) for name, run in runs.items()}
    true = compared(runs["PI"], "ks").reference.values[:28]
    cr.plot.spectrum(spectra, np.asarray(true), ax=axes[1, 0])
    cr.plot.energy(sources(runs, "energy_pdf"), ax=axes[1, 1])
    cr.plot.energy_spectrum(sources(runs, "energy_spectrum"), ax=axes[1, 2])
    return figure


def angles():
    figure, axes = panels(2, 4)
    cr.plot.angles({name: tangencies.angles(name) for name in tangencies.SOURCES}, ax=axes.ravel())
    return figure


def write(names):
    for name, draw in {"lorenz96": lorenz96, "ks": kuramoto_sivashinsky, "angles": angles}.items():
        if name in names:
            draw().savefig(IMAGES / f"paper_{name}.png", dpi=85)
