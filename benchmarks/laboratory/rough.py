"""Rough equations: a measured circuit, and Lorenz-96 with something left out."""

import functools

import cases
import numpy as np
from cache import timed
from report import table
from store import kept
from tiny import BRIEFLY, few, sized

import chaosrecon as cr


def measures(case, way):
    """`way` is "uncalibrated", "calibrate" or "fit"; each from its defaults."""
    make = {
        "uncalibrated": lambda: case.guess,
        "calibrate": lambda: cr.calibrate(case.guess, case.measured),
        "fit": lambda: cr.fit(case.measured, physics=case.guess, **BRIEFLY),
    }
    system, seconds = timed(make[way])
    spectrum, more = timed(lambda: cr.lyapunovspectrum(system))
    scores = cr.evaluate(system, case.truth, observations=case.seen, lyapunov_time=1)
    hidden = scores.sel(component=~scores.observed)
    return {
        **{name: spectrum[name].values.tolist() for name in ("exponent", "stderr", "trusted")},
        "dimension": float(spectrum.kaplanyorke_dim),
        "hidden": hidden.reconstruction_error.values.tolist(),
        "horizon": float(scores.horizon_time.mean()),
        "seconds": [seconds, more],
    }


def leading(found, way):
    """Equations on their own make no claim about the data."""
    trust = "" if way == "uncalibrated" or found["trusted"][0] else ", not trusted"
    return f"{found['exponent'][0]:.3f} ± {found['stderr'][0]:.3f}{trust}"


def cost(found, way):
    return None if way == "uncalibrated" else "{:.0f} + {:.0f}".format(*found["seconds"])


def circuit_table(path):
    rows = []
    for way in ("uncalibrated", "calibrate", "fit"):
        found = kept(f"circuit {way}", lambda way=way: measures(cases.circuit(path), way))
        dimension = None if np.isnan(found["dimension"]) else f"{found['dimension']:.3f}"
        errors = [f"{error:.1%}" for error in found["hidden"]]
        rows.append(
            [way, leading(found, way), dimension, *errors, found["horizon"], cost(found, way)]
        )
    header = ["Equations", "λ1 (/ms)", "D_KY", "Error of V2", "Error of I", "Horizon (ms)"]
    return table([*header, "CPU seconds"], rows)


def reference_table(path):
    """λ1 of the circuit from all its channels, with no equations."""

    def row():
        found = cr.lyapunovspectrum(cr.fit(cases.circuit(path, scored=slice(None)).truth))
        return [leading({name: found[name].values for name in found}, "fit")]

    return table(["λ1 (/ms)"], [kept("reference", row)])


def lorenz96_table():
    rows = []
    named = {
        "Forcing low": cases.forcing,
        "No drag": cases.drag,
        "No fast scales": cases.fast_scales,
    }
    for name, make in few(named.items()):
        case = functools.cache(make)
        true = kept(f"{name} truth", lambda case=case: _true_spectrum(case().true))
        for way in ("uncalibrated", "calibrate", "fit")[: 3 if true else 2]:
            found = kept(f"{name} {way}", lambda case=case, way=way: measures(case(), way))
            miss = true and float(np.sqrt(np.mean(np.subtract(found["exponent"], true) ** 2)))
            cells = [true and true[0], leading(found, way), miss, f"{max(found['hidden']):.1%}"]
            rows.append([name, way, *cells, found["horizon"], cost(found, way)])
    header = ["Fault", "Equations", "True λ1", "λ1", "RMS error of the spectrum"]
    return table([*header, "Largest hidden error", "Horizon", "CPU seconds"], rows)


def _true_spectrum(system):
    return (
        None
        if system is None
        else cr.lyapunovspectrum(system, sized(50_000, 100)).exponent.values.tolist()
    )


def cost_table():
    def row(sites):
        case = cases.drag(sites=sites)
        found, seconds = timed(lambda: cr.calibrate(case.guess, case.measured))
        return [sites, found.verdict, *found.report.misfit, seconds]

    rows = [
        kept(f"cost {sites}", lambda sites=sites: row(sites)) for sites in sized((20, 200), [10])
    ]
    return table(["Sites", "Verdict", "Misfit before", "Misfit after", "CPU seconds"], rows)
