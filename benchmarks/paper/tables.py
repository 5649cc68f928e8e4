"""The measures as the tables of docs/paper.md."""

import numpy as np
import tangencies
import xarray as xr
from cases import CASES, Case, file_of, trained
from measures import reference
from report import publish, table

import chaosrecon as cr

PACKAGES = ("jax", "optax")
LABELS = {
    "PI": "PI, with replay",
    "PI-no-replay": "PI, no replay",
    "LH": "LH",
    "ESN": "Echo state network",
}
#: An exponent of KS counts as recovered within this distance of the equations'.
CLOSE = 0.01


class Unfinished(Exception):
    """A run is missing, or was made by other settings or code."""


def results(setup, method, noise=0.0):
    """The runs of one experiment, a seed each."""
    cases = [case for case in CASES if case[:3] == (setup, method, noise)]
    # A later seed's file depends on the first seed's model, which a report must not train.
    if missing := next((case for case in cases if not file_of(case, "result").exists()), None):
        raise Unfinished(missing.name)
    return [xr.load_dataset(file_of(case, "result")) for case in cases]


def compared(run, family):
    return cr.statistics.compare_spectra(run, reference(family), conserved=int(family == "ks"))


def recovered(run):
    """How many exponents of KS, from the first on, are all close to the equations'."""
    return int(np.logical_and.accumulate(abs(compared(run, "ks").error.values) < CLOSE).sum())


def figures_of(run, family):
    found = {"horizon": run.horizon.mean(), "horizon_stderr": _stderr(run.horizon)}
    if "exponent" in run:
        spectra = compared(run, family)
        found |= {
            "paper_horizon": run.paper_horizon.mean(),
            "paper_first": run.paper_horizon[0],
            "positive": spectra.positive,
            "lambda1": run.exponent[0],
            "lambda1_stderr": run.stderr[0],
            "rms": spectra.rms_error,
            "hidden": run.reconstruction_error,
            "wasserstein": run.wasserstein,
            "minutes": run.seconds / 60,
        }
    if "energy_spectrum" in run:
        true, ours = (run.energy_spectrum.sel(source=name) for name in ("truth", "model"))
        found["energy"] = abs(ours / true - 1).where(true > 1e-4 * true.max()).max()
        found["recovered"] = recovered(run)
        told = compared(xr.Dataset({"exponent": run.told, "stderr": run.told_stderr}), family)
        found["trusted"] = trusted = int(run.trusted.sum())
        worst = int(abs(told.error.values[:trusted]).argmax())
        found |= {"worst": abs(told.error[worst]), "worst_stderr": run.told_stderr[worst]}
    return {name: float(value) for name, value in found.items()}


def _stderr(horizons):
    return horizons.std(ddof=1) / np.sqrt(horizons.size)


def row(setup, method, noise, columns):
    """The median over seeds of each figure, and the runs of all seeds that were kept."""
    runs = results(setup, method, noise)
    seeds = [figures_of(run, setup.split("-")[0]) for run in runs]
    found = {name: np.median([seed[name] for seed in seeds]) for name in seeds[0]}
    if "kept" not in runs[0]:
        return [form.format(**found) if form == HORIZON else None for form in columns.values()]
    found |= {name: sum(int(run[name]) for run in runs) for name in ("kept", "runs")}
    found["rest"] = found["runs"] - found["kept"]
    return [form.format(**found) for form in columns.values()]


HORIZON = "{horizon:.2f} ± {horizon_stderr:.2f}"
LORENZ96 = {
    "Horizon, LT": HORIZON,
    "Positive": "{positive:.0f}",
    "λ1": "{lambda1:.3f} ± {lambda1_stderr:.3f}",
    "RMS error": "{rms:.3f}",
    "Hidden error": "{hidden:.1%}",
    "Wasserstein": "{wasserstein:.3f}",
    "Runs kept; at rest": "{kept}; {rest}",
    "Training, CPU min": "{minutes:.1f}",
}


def lorenz96(noises, methods):
    noisy = any(noises)
    rows = [
        [hidden, *[f"{noise} σ"] * noisy, LABELS[m], *row(f"l96-{hidden}", m, noise, LORENZ96)]
        for hidden in (2, 6, 10)
        for noise in noises
        for m in methods
    ]
    return table(["Hidden", *["Noise"] * noisy, "Model", *LORENZ96], rows)


def recipe(*experiments):
    """A row for each seed, so that none is hidden behind a median."""
    rows, columns = [], {name: LORENZ96[name] for name in list(LORENZ96)[:-1]}
    for setup, method in experiments:
        for seed, run in enumerate(results(setup, method)):
            case = Case(setup, method, seed=seed)
            found, model = figures_of(run, case.family), trained(case)[0]
            found |= {"kept": int(run.kept), "rest": int(run.runs - run.kept)}
            chosen = "{window}; {alpha:g}".format(**model.settings)
            figures = (form.format(**found) for form in columns.values())
            rows.append([SETUPS[setup], seed, chosen, *figures])
    return table(["Case", "Seed", "Window; α", *columns], rows)


def literal():
    text, case = recipe(("l96-6", "paper-literal")), Case("l96-6", "paper-literal")
    model, cost = trained(case)
    updates, minutes = int(model.history["update"][-1]), float(cost.seconds) / 60
    return f"{text}\n\nIt stopped after {updates:,} updates, and took {minutes:.0f} CPU minutes."


SETUPS = {f"l96-{n}": f"Lorenz-96, {n} hidden" for n in (2, 6, 10)} | {"ks": "KS"}


def about_equations(family):
    true = reference(family)
    positive = int(cr.statistics.compare_spectra(true, true).positive)
    return (
        f"\n\nThe equations give λ1 = {true.exponent[0]:#.4g} ± {true.stderr[0]:#.1g} and "
        f"{positive} positive exponents; {int(true.runs - true.kept)} of their {int(true.runs)} "
        f"runs came to rest. Two true samples of this length lie "
        f"{true.wasserstein_floor.mean():.3f} apart in Wasserstein distance."
    )


def kuramoto_sivashinsky():
    columns = {
        "Horizon, LT": HORIZON,
        "The authors' horizon: mean; first start": "{paper_horizon:.2f}; {paper_first:.2f}",
        "Positive": "{positive:.0f}",
        "λ1": "{lambda1:.4f} ± {lambda1_stderr:.4f}",
        "Exponents recovered": "{recovered:.0f}",
        "Trusted; worst miss; its error": "{trusted:.0f}; {worst:.3f}; {worst_stderr:.3f}",
        "Energy spectrum": "{energy:.1%}",
        "Runs kept; at rest": "{kept}; {rest}",
        "Training, CPU min": "{minutes:.1f}",
    }
    rows = [[label, *row("ks", method, 0.0, columns)] for method, label in LABELS.items()]
    [run] = results("ks", "PI")
    peak = f" Training the PI model with replay peaked at {run.gigabytes:.1f} GB."
    return table(["Model", *columns], rows) + about_equations("ks") + peak


def angles():
    if not tangencies.measured():
        raise Unfinished("angles")
    found = {source: tangencies.angles(source) for source in tangencies.SOURCES}
    true = found.pop("equations")
    half = true.sizes["recording"] // 2
    apart = [cr.statistics.wasserstein(true.angle, run.angle) for run in found.values()]
    apart.append(cr.statistics.wasserstein(true.angle[:half], true.angle[half:]) / np.sqrt(2))
    rows = [[pair, *(f"{one.sel(pair=pair):.2f}°" for one in apart)] for pair in tangencies.PAIRS]
    resting = ", ".join(f"{run.at_rest} of {name}" for name, run in found.items())
    peak = max(float(run.gigabytes.max()) for run in (true, *found.values()))
    return table(["Pair", *found, "Two true samples"], rows) + (
        f"\n\nThe equations have {tangencies.physical_modes():.0f} physical modes. "
        f"Runs that came to rest and were replaced: {true.at_rest} of the equations, {resting}. "
        f"The runs peaked at {peak:.1f} GB."
    )


TABLES = {
    "lorenz96": lambda: lorenz96([0.0], LABELS) + about_equations("l96"),
    "noise": lambda: lorenz96([0.1, 0.2], ["PI", "LH"]),
    "recipe": lambda: recipe(*((setup, "paper") for setup in list(SETUPS)[:3])),
    "carried": lambda: recipe(*((setup, "paper-carried") for setup in list(SETUPS)[:3])),
    "literal": literal,
    "recipe-ks": lambda: recipe(("ks", "paper-ks")),
    "ks": kuramoto_sivashinsky,
    "angles": angles,
}


def write():
    """Publish each table that is complete, and return their names."""
    written = []
    for name, make in TABLES.items():
        try:
            publish(f"paper-{name}", make(), PACKAGES)
            written.append(name)
        except Unfinished as missing:
            print(f"The table {name} is left as it was, since {missing} is not up to date.")
    return written
