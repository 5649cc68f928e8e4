"""The tables and pictures of the instruments' benchmark."""

from pathlib import Path

import awkward
import causes
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import rigs
import study
from cache import kept_rows, timed
from isolation import in_process
from report import IMAGES, table
from tiny import few, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)


def share(count, total):
    return f"{count} of {total} ({count / max(total, 1):.0%})"


def leading(found, factor=1.0):
    spectrum = cr.lyapunovspectrum(found)
    exponent, stderr = (factor * spectrum[name].values for name in ("exponent", "stderr"))
    words = f"{exponent[0]:.3g} ± {stderr[0]:.2g}" + (
        "" if spectrum.trusted[0] else ", not trusted"
    )
    return words, ", ".join(f"{value:.3g}" for value in exponent[1:])


def awkward_records():
    def row(name):
        case = awkward.CASES[name]()
        found = cr.calibrate(case.guess, case.measured, **case.keywords)
        full = cr.reconstruct(found, case.measured)
        error, covered = awkward.scores(found, full, case.truth, ["angle"])
        kinds = dict.fromkeys(one.kind for one in found.report.findings if one.kind != "rival")
        named = ", ".join([*kinds, *["sparse samples"] * ("too sparse" in str(found))])
        return [name, found.verdict, named or None, f"{error.max():.1%}", f"{covered.mean():.0%}"]

    rows = [
        kept(f"awkward {i}", lambda n=name: row(n)) for i, name in enumerate(few(awkward.CASES))
    ]
    return table(["Record", "Verdict", "Named", "Largest error", "Within two errors"], rows)


def random_rigs(seed=2):
    """Seeds 100, 0, 1 and 2 served to shape the method."""
    found = [kept(f"study {n}", lambda n=n: study.trial(n, seed)) for n in sized(range(40), [15])]
    for one in found:
        one["right"] = one["named"] == [list(one["fault"])] * bool(one["fault"])
        one["blamed"] = {column for column, _ in one["named"]} - set(one["fault"][:1])
        one["fits"] = one["verdict"] != "does not fit"
    faulty, fitting = ([one for one in found if one[key]] for key in ("fault", "fits"))
    wrong = [one for one in found if one["wrong"]]
    verdicts = {"parameters": "adjusted", "term": "corrected"}
    sound = sum(one["columns"] for one in found) - len(faulty)
    hidden = [pair for one in fitting for pair in zip(one["error"], one["covered"], strict=True)]
    astray = [
        one
        for one in fitting
        if any(e > 0.05 and c < 0.9 for e, c in zip(one["error"], one["covered"], strict=True))
    ]
    summary = [
        [
            "A sensor's fault named, and nothing else",
            share(sum(one["right"] for one in faulty), len(faulty)),
        ],
        [
            "The equations' fault named by the verdict",
            share(sum(one["verdict"] == verdicts[one["wrong"]] for one in wrong), len(wrong)),
        ],
        [
            "Sound sensors left alone",
            share(sound - sum(len(one["blamed"]) for one in found), sound),
        ],
        ["Said to fit", share(len(fitting), len(found))],
        ["Of those, with a hidden variable over 5% off that its errors do not cover", len(astray)],
        ["The median error of a hidden variable", f"{np.median([e for e, _ in hidden]):.1%}"],
        ["Hidden values within two errors", f"{np.mean([c for _, c in hidden]):.0%}"],
    ]
    rows = [
        [
            one["name"],
            " of ".join(one["fault"][::-1]) or None,
            one["wrong"] or None,
            one["verdict"],
            ", ".join(" of ".join(pair[::-1]) for pair in one["named"]) or None,
            f"{max(one['error']):.1%}",
            f"{min(one['covered']):.0%}",
        ]
        for one in found
    ]
    header = [
        "System",
        "Sensor",
        "Equations",
        "Verdict",
        "Named",
        "Largest hidden error",
        "Least coverage",
    ]
    return table(["Over all rigs", "Result"], summary) + "\n\n" + table(header, rows)


def random_causes(seed=0):
    """Seeds 100 and 101 served to shape the method."""
    found = [kept(f"causes {n}", lambda n=n: causes.trial(n, seed)) for n in sized(range(60), [5])]
    sound, faulty = ([one for one in found if bool(one["causes"]) == has] for has in (False, True))
    terms = [(one, cause) for one in found for cause in one["causes"] if cause[0] == "term"]
    exact = [
        [each for each in one["named"] if each[0] == "term"] == [cause] for one, cause in terms
    ]
    errors = np.abs([z for one in found for z in one["parameters"]])
    exponents = np.abs([one["exponent"] for one in found if "exponent" in one])

    def right(rigs):
        return share(sum(one["named"] == one["causes"] for one in rigs), len(rigs))

    summary = [
        ["The causes named, and nothing else", right(found)],
        ["Of the rigs that have a cause", right(faulty)],
        ["Of the sound rigs", right(sound)],
        ["A missing term found exactly", share(sum(exact), len(terms))],
        ["States within two errors", f"{np.mean([one['covered'] for one in found]):.0%}"],
        ["Rigs in which under 75% of them are", sum(one["covered"] < 0.75 for one in found)],
        ["Parameters within two errors", share(int((errors <= 2).sum()), len(errors))],
        ["Trusted λ1 over four errors off", share(int((exponents > 4).sum()), len(exponents))],
    ]

    def words(each):
        return (
            ", ".join(f"{kind} ({what})" if what else kind for kind, what in each).replace(
                "*", r"\*"
            )
            or None
        )

    rows = [
        [
            one["name"],
            one["samples"],
            words(one["causes"]),
            words(one["named"]),
            f"{one['error']:.1%}",
            f"{one['covered']:.0%}",
        ]
        for one in found
        if one["named"] != one["causes"] or one["covered"] < 0.75
    ]
    header = ["System", "Samples", "True causes", "Named", "Largest error", "Within two errors"]
    return table(["Over all rigs", "Result"], summary) + "\n\n" + table(header, rows)


def picture(name, full, rows, more=None):
    sensors = full.sizes["sensor"]
    figure, axes = plt.subplots(
        sensors + bool(more),
        figsize=(8, 2 + 1.3 * sensors),
        layout="constrained",
        sharex=True,
        squeeze=False,
    )
    cr.plot.readings(full.isel(time=rows), ax=axes[:sensors])
    if more:
        label, measured, found = more
        time, last = full.time[rows], axes[-1, 0]
        last.plot(
            time, measured[rows], ".", color="black", markersize=2.5, label="measured, not given"
        )
        last.plot(time, found[rows], color="#D55E00", linewidth=1.2, label="reconstructed")
        last.set(ylabel=label, xlabel=axes[-2, 0].get_xlabel())
        axes[-2, 0].set_xlabel("")
        last.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(IMAGES / f"{name}.png", dpi=110)
    plt.close(figure)


def pendulum(folder):
    rough = {"down": 1270, "across": 1150, "L1": 560, "L2": 495}
    ways = {
        "The tip": {},
        "The tip; pivot and lengths 6% to 7% off": {"geometry": rough},
        "Both markers": {"sensors": rigs.ELBOW | rigs.TIP},
    }

    def row(name):
        (found, full, error), seconds = timed(lambda: rigs.pendulum(folder, **ways[name]))
        if not ways[name]:
            elbow = cr.observe(full, system=cr.remake(found, sensors=rigs.ELBOW)).state.values[:, 1]
            true = rigs.film(folder)["elbow across"].to_numpy()
            picture("rig_pendulum", full, slice(3000, 3800), ("elbow across", true, elbow))
        return [name, found.verdict, f"{error:.1%}", *leading(found), seconds]

    rows = [kept(f"pendulum {i}", lambda name=name: row(name)) for i, name in enumerate(ways)]
    return table(
        ["Given", "Verdict", "Error of the elbow", "λ1 (/s)", "λ2 to λ4", "CPU seconds"], rows
    )


def circuit(folder):
    def row():
        (found, full, error), seconds = timed(lambda: rigs.lorenz_circuit(folder))
        z, ours = rigs.voltage(folder, "z"), full.state.sel(component="z").values
        line = np.polyval(np.polyfit(ours[2000:], z[2000:], 1), ours)
        picture("rig_circuit", full, slice(5000, 6500, 4), ("z", z, line))
        return [found.verdict, f"{error:.1%}", leading(found, 200 * found.interval)[0], seconds]

    def reference():
        both = pd.DataFrame({name: rigs.voltage(folder, name) for name in "xz"})
        return leading(cr.fit(both, dt=1 / 200))[0]

    header = ["Verdict", "Error of z", "λ1 (per 16 µs)", "CPU seconds", "Reference λ1"]
    return table(header, [[*kept("circuit", row), kept("circuit reference", reference)]])


def silverbox(folder):
    def row():
        (found, runs, error), seconds = timed(lambda: rigs.silverbox(folder))
        shown = runs.iloc[39_000:39_200]
        figure, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
        shown.measured.plot(ax=axes, style="k.", markersize=4, legend=True)
        shown.predicted.plot(ax=axes, color="#D55E00", linewidth=1.2, legend=True)
        axes.set(xlabel="time (s)", ylabel="y (V)")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        figure.savefig(IMAGES / "rig_silverbox.png", dpi=100)
        total, rate = (
            cr.lyapunovspectrum(found).exponent.sum(),
            found.parameters["d"] / found.parameters["m"],
        )
        return [found.verdict, error, leading(found)[0], float(total), -rate, seconds]

    header = ["Verdict", "RMS error (mV)", "λ1 (/s)", "λ1 + λ2", "−d/m", "CPU seconds"]
    return table(header, [kept("silverbox", row)])


def laser(folder):
    def row():
        (found, measured), seconds = timed(lambda: rigs.laser(folder))
        step = float(found.interval)
        run = cr.trajectory(found, 999 * step, transient=2000 * step, sample_dt=step)
        free = cr.observe(run, system=found).state.values[:, 0]
        both = pd.DataFrame({"measured": measured.intensity[:1000], "a free run": free})
        style = {"color": ["black", "#D55E00"], "linewidth": 0.7, "figsize": (8, 3.6)}
        axes = both.plot(subplots=True, sharey=True, xlabel="sample", ylabel="intensity", **style)
        axes[0].figure.savefig(IMAGES / "rig_laser.png", dpi=100, bbox_inches="tight")
        estimates = ", ".join(f"{found.parameters[name]:.3g}" for name in ("sigma", "rho", "beta"))
        return [
            found.verdict,
            found.report.misfit[1],
            estimates,
            leading(found, found.interval)[0],
            seconds,
        ]

    return table(
        ["Verdict", "Misfit", "σ, ρ, β", "λ1 (per sample)", "CPU seconds"], [kept("laser", row)]
    )


def population(name, folder):
    found, record = getattr(rigs, name)(folder)
    [axes] = cr.plot.readings(cr.reconstruct(found, record))
    axes.figure.savefig(IMAGES / f"rig_{name}.png", dpi=100)
    each = (f"{k} = {v:.3g} ± {found.stderr[k]:.2g}" for k, v in found.parameters.items())
    words, probability = next(iter(found.report.drawn.rivals.items()))
    row = [found.verdict, ", ".join(each), f"{words} ({probability:.0%})"]
    return table(["Verdict", "Estimates", "Likeliest explanation"], [row])


def beside(release):
    script, rows = Path(__file__).with_name("timing.py"), []
    for name in ("Sound", "1.1 x", "s ← 0.65 s + 0.35 x"):
        then, now = in_process(script, name, release), in_process(script, name)
        rows.append([name, then, now, now / then])
    # The earlier release refuses the short rigs, so a quarter of the long ones are timed.
    pairs = np.array(
        [[in_process(script, n, *where) for where in ([release], [])] for n in range(1, 60, 5)]
    )
    rows.append(
        [
            "The median of 12 rigs with random causes",
            *np.median(pairs, axis=0).tolist(),
            float(np.median(pairs[:, 1] / pairs[:, 0])),
        ]
    )
    return table(["Record", "Earlier release, CPU s", "This one", "Ratio"], rows)
