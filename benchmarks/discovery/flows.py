"""The flows of dysts, each from 4,000 noisy samples of its first variable, in a fresh process."""

import sys
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import dysts.flows
import numpy as np
import series
import sympy
from cache import kept_rows, timed
from dysts.systems import get_attractor_list
from isolation import answer, in_process
from report import table
from tiny import TINY, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)
SAMPLES, RATE, SEED = sized(4000, 1000), 30, 4


def textbook_terms(name):
    """None unless the flow is a polynomial in three variables."""
    source, variables = getattr(dysts.flows, name)(), sympy.symbols("x y z")
    if len(source.ic) != 3 or source.data.get("delay") or source.data.get("nonautonomous"):
        return None
    try:
        rates = source._rhs(*variables, sympy.Symbol("t"), *source.param_list)
        return sum(len(sympy.Poly(sympy.expand(one), *variables).terms()) for one in rates)
    except (TypeError, AttributeError, sympy.PolynomialError):
        return None


def one(name):
    """None if the flow is not steadily chaotic."""
    if (clean := series.flow_series(name, RATE, 0)) is None:
        return None
    x = clean.values[-SAMPLES:]
    x = x + series.NOISE * x.std() * np.random.default_rng(SEED).standard_normal(len(x))

    def both():
        found = cr.discover(x, dt=clean.dt, progress=False)
        return found, cr.lyapunovspectrum(found, progress=False)

    (found, spectrum), seconds = timed(both)
    row = {
        key: spectrum[key].values.tolist() for key in ("exponent", "stderr", "trusted", "regime")
    }
    size, terms = len(found.components), found.terms.sizes["term"]
    return row | {
        "true": clean.exponents.tolist(),
        "size": size,
        "terms": terms,
        "seconds": seconds,
    }


def names():
    return ["Lorenz"] if TINY else [n for n in sorted(get_attractor_list()) if textbook_terms(n)]


def other_names():
    """Every second one of the other flows that have no delay."""
    plain = [n for n in sorted(get_attractor_list("continuous_no_delay")) if not textbook_terms(n)]
    return ["Lorenz"] if TINY else plain[::2]


def row_of(name):
    return kept(name, lambda: in_process(__file__, name))


def misses(rows, mode):
    """For each trusted value of that exponent: its error as a share, and in standard errors."""
    trusted = [one for one in rows if len(one["trusted"]) > mode and one["trusted"][mode]]
    gaps = np.array([abs(one["exponent"][mode] - one["true"][mode]) for one in trusted])
    true, stderr = ([one[key][mode] for one in trusted] for key in ("true", "stderr"))
    return gaps / np.abs(true), gaps / stderr


def cell(row, mode):
    if not row["terms"] or len(row["exponent"]) <= mode:
        return None
    value, error, true = (row[key][mode] for key in ("exponent", "stderr", "true"))
    text = f"{value / true - 1:+.1%} ± {abs(error / true):.1%}"
    return text if row["trusted"][mode] else f"({text})"


def polynomial():
    rows = {name: row for name in names() if (row := row_of(name))}
    answered = {name: row for name, row in rows.items() if row["trusted"][0]}
    first, third = (misses(list(answered.values()), mode) for mode in (0, 2))
    errors = np.concatenate([first[1], third[1]])
    extra = [row["terms"] - textbook_terms(name) for name, row in answered.items()]
    summary = {
        "Flows": len(rows),
        "With equations that fit": sum(bool(row["terms"]) for row in rows.values()),
        "Answered, with a trusted λ1": f"{len(answered)} ({len(answered) / len(rows):.0%})",
        "Of those, called regular by mistake": sum(
            r["regime"] != "chaotic" for r in answered.values()
        ),
        "The median error of a trusted λ1": f"{np.median(first[0]):.1%}",
        "With a trusted λ3": len(third[0]),
        "Its median error": f"{np.median(third[0]):.1%}",
        "Trusted λ1 and λ3 within two errors": f"{np.mean(errors <= 2):.0%} of {len(errors)}",
        "The same, beyond four errors": int((errors > 4).sum()),
        "Terms beyond the textbook's, in the median answer": f"{np.median(extra):g}",
        "CPU seconds, in the median and at most": "{:.0f}, {:.0f}".format(
            *np.quantile([row["seconds"] for row in rows.values()], [0.5, 1])
        ),
    }
    header = [
        "Flow",
        "True λ1",
        "λ1 is off by",
        "λ3 is off by",
        "Variables",
        "Terms",
        "Textbook's",
        "CPU s",
    ]
    details = [
        [
            name,
            r["true"][0],
            cell(r, 0),
            cell(r, 2),
            r["size"] if r["terms"] else None,
            r["terms"] or None,
            textbook_terms(name),
            round(r["seconds"]),
        ]
        for name, r in rows.items()
    ]
    return "\n\n".join(
        [table(["Over all flows", "Result"], summary.items()), table(header, details)]
    )


def others():
    rows = {name: row for name in other_names() if (row := row_of(name))}
    shares, errors = misses(rows.values(), 0)
    # Further modes can be matched with the truth's only if the variables are as many.
    wrong = [
        name
        for name, row in rows.items()
        for mode in range(row["size"] if row["size"] == len(row["true"]) else 1)
        if (misses([row], mode)[1] > 3).any() and abs(row["true"][mode]) > 0.1 * row["true"][0]
    ]
    summary = {
        "Flows": len(rows),
        "With equations that fit": sum(bool(row["terms"]) for row in rows.values()),
        "Answered, with a trusted λ1": len(errors),
        "The median error of a trusted λ1": f"{np.median(shares):.1%}",
        "λ1 trusted, and over three errors off": int((errors > 3).sum()),
        "Any exponent trusted, and over three errors off": len(set(wrong)),
    }
    details = [
        [name, r["true"][0], cell(r, 0), f"{r['size']} of {len(r['true'])}", r["terms"]]
        for name, r in rows.items()
        if r["terms"]
    ]
    header = ["Flow", "True λ1", "λ1 is off by", "Variables", "Terms"]
    return table(["Over these flows", "Result"], summary.items()) + "\n\n" + table(header, details)


def lengths():
    """One process serves all, so the first row is run twice: with its compilation, and without."""
    run = cr.trajectory(cr.systems.lorenz63(), 6400, transient=20, sample_dt=0.05)
    x = cr.observe(run, observed="x", noise=0.05)
    counts = sized([2000, 2000, 8000, 32_000, 128_000], [1000])
    times = [timed(lambda n=n: cr.discover(x.isel(time=slice(n))))[1] for n in counts]
    labels = [f"{n:,}" + ", with compilation" * (not i) for i, n in enumerate(counts)]
    return table(["Samples", *labels], [["CPU s", *map(round, times)]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    answer(one(sys.argv[1]))
