"""Exponents from one measured variable, beside nolds: `python benchmarks/measured.py`.

Each answer is kept in benchmarks/work under a digest of its code and data, so the command
resumes.
"""

import inspect
import json
import warnings
from importlib.metadata import version

import nolds
import numpy as np
import pandas as pd
import series
from cache import WORK, code, digest
from report import publish, table
from tiny import BRIEFLY, TINY, few, sized

import chaosrecon as cr
from chaosrecon.data.timescales import time_scale
from chaosrecon_cli.weighing import by_equations, weighed

NO_CHAOS = "no chaos"


def groups():
    maps = few(series.maps())
    flows = maps if TINY else list(series.flows("test", 20, variable=1))
    return {
        "noisy flows": list(series.noisy(flows)),
        "noisy maps": list(series.noisy(maps)),
        "clean flows": flows[::2],
        "clean maps": maps,
        NO_CHAOS: few([*series.regular(2), *series.driven(2)]),
    }


def ours(one):
    """The steps of `chaosrecon lyap`, in one process, so that networks are compiled only once."""
    record = pd.Series(one.values, one.dt * np.arange(len(one.values)), name="x").rename_axis(
        "time"
    )
    networks = cr.lyapunovspectrum(cr.fit(record, **BRIEFLY))
    run = {"seed": 0, "progress": False, "k": None}
    found = weighed(networks, *by_equations(record, sized(None, 0.01), run))
    return {name: found[name].values.tolist() for name in found if name != "running"}


def theirs(one):
    """Rosenstein's method with its defaults, and with an embedding that suits the series."""
    scale = time_scale(one.values[:, None])
    # In radians of the motion: the best of three choices each, on the development series.
    delays, length, offset = (3, 6, 1) if one.dt == 1 and scale < 2.5 else (5, 12, 3)
    suited = {
        "emb_dim": delays,
        "lag": max(1, round(scale)),
        "min_tsep": min(round(6 * scale), len(one.values) // 8),
        "trajectory_len": min(round(length * scale), len(one.values) // 8),
        "fit_offset": min(round(offset * scale), len(one.values) // 32),
        "fit": "poly",
    }
    return [float(nolds.lyap_r(one.values, tau=one.dt, **given)) for given in ({}, suited)]


def answer(tool, one):
    made_by = code(".") if tool is ours else version("nolds")
    key = digest(made_by, inspect.getsource(tool), one.values.tolist(), one.dt)
    path = WORK / "measured" / f"{tool.__name__}, {one.name}, {key}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            path.write_text(json.dumps(tool(one)))
        print(path.stem, flush=True)
    return json.loads(path.read_text())


def scored(one):
    """One chaotic series against its equations."""
    found, true = answer(ours, one), one.exponents[0]
    exponent, stderr = found["exponent"][0], found["stderr"][0]
    with warnings.catch_warnings(action="ignore"):
        # A map whose exponents have a positive sum fills a region of its whole space.
        dimension = np.nan_to_num(cr.kaplanyorke_dim(one.exponents).item(), nan=len(one.exponents))
    low, high = found["kaplanyorke_low"], found["kaplanyorke_high"]
    rest = zip(found["exponent"], found["trusted"], one.exponents, strict=False)
    peer = answer(theirs, one)
    trusted = found["trusted"][0]
    return {
        "error": abs(exponent / true - 1),
        "networks": abs(found["network_exponent"] / true - 1),
        "by equations": found["method"] == "equations",
        "errors": abs(exponent - true) / stderr,
        "stderr": stderr / true,
        "trusted": trusted,
        "misnamed": found["regime"] not in ("chaotic", "undetermined"),
        "holds": low <= dimension <= high,
        "width": high - low,
        "negative": [abs(a / b - 1) for a, kept, b in rest if kept and b < -0.2 * true],
        "nolds": [abs(value / true - 1) for value in peer],
        "row": [
            one.name, float(true), f"{exponent:#.3g} ± {stderr:#.2g}",
            f"{exponent / true - 1:+.1%}", found["method"] if trusted else "no",
        ],
    }  # fmt: skip


def summary(scores):
    kept = [one for one in scores if one["trusted"]]
    negative = [error for one in kept for error in one["negative"]]

    def median(key, among):
        return np.nanmedian([one[key] for one in among] or [np.nan], axis=0)

    return {
        "Series": len(scores),
        "With a trusted λ1": len(kept),
        "Of those, from equations": sum(one["by equations"] for one in kept),
        "Of those, called regular by mistake": sum(one["misnamed"] for one in kept),
        "Median error of λ1, over all series": f"{median('error', scores):.1%}",
        "The same for the networks alone": f"{median('networks', scores):.1%}",
        "The same for nolds, on its defaults": f"{median('nolds', scores)[0]:.0%}",
        "The same for nolds, with a suitable embedding": f"{median('nolds', scores)[1]:.0%}",
        "Trusted: median error": f"{median('error', kept):.1%}",
        "Trusted: median standard error": f"{median('stderr', kept):.1%}",
        "Trusted: within two standard errors": sum(one["errors"] <= 2 for one in kept),
        "Trusted: over 20% off": sum(one["error"] > 0.2 for one in kept),
        "Trusted: beyond four standard errors": sum(one["errors"] > 4 for one in kept),
        "Trusted: the interval holds D_KY": sum(one["holds"] for one in kept),
        "Trusted: median width of the interval": f"{median('width', kept):.2f}",
        "Trusted negative exponents": len(negative),
        "Of those, over 20% off": sum(error > 0.2 for error in negative),
    }


def regular(signals):
    rows = [[answer(ours, one)["regime"], *answer(theirs, one)] for one in signals]
    called = sum(row[0] == "chaotic" for row in rows)
    default, suited = (sum(row[i] > 0 for row in rows) for i in (1, 2))
    sentence = (
        f"Of {len(rows)} signals with no chaos, chaosrecon calls {called} chaotic. nolds, which "
        f"gives no verdict, has λ1 > 0 for {default} on its defaults and for {suited} with a "
        "suitable embedding."
    )
    return sentence


def main(study):
    others = study.pop(NO_CHAOS)
    scores = {group: [scored(one) for one in study[group]] for group in study}
    sentence = regular(others)
    columns = {group.capitalize(): summary(some) for group, some in scores.items()}
    columns["All noisy"] = summary(scores["noisy flows"] + scores["noisy maps"])
    columns["All"] = summary([one for some in scores.values() for one in some])
    rows = [[key, *(column[key] for column in columns.values())] for key in columns["All"]]
    header = ["True λ1", "λ1", "Off by", "Trusted"]
    details = [
        table([group.capitalize(), *header], [one["row"] for one in some])
        for group, some in scores.items()
    ]
    text = "\n\n".join([table(["", *columns], rows), sentence, *details])
    publish("measured", text, ("dysts", "nolds"))


if __name__ == "__main__":
    main(groups())
