"""What works with what. Run this file to write the table into the manual.

A cell that is not listed here must give the value that mathematics does.
"""

import runpy
import sys
from pathlib import Path

KINDS = runpy.run_path(str(Path(__file__).with_name("kinds.py")))["KINDS"]
#: Each verb, with the command that does the same.
TASKS = {
    "trajectory": "simulate",
    "observe": "simulate",
    "gridded": "simulate --gridded",
    "lyapunovspectrum": "lyap",
    "lyapunov(along=)": "lyap --along",
    "covariant_vectors": "clv",
    "poincaresos": None,
    "orbitdiagram": None,
    "fixedpoints": "orbits",
    "periodicorbits": "orbits",
    "sensitivity": "sensitivity",
    "sweep": "sweep",
    "reconstruct": "reconstruct",
    "reconstruct(after=)": "reconstruct --after",
    "forecast": "forecast",
    "evaluate": "evaluate",
    "place_sensors": "place",
    "calibrate": "calibrate",
    "fit(physics=)": "train --physics",
    "save": "plot",
}
NETWORKS = ("network", "recurrent")
#: A verb, the kinds that it refuses, words that its message must hold, and the manual's reason.
REFUSALS = [
    (
        "gridded",
        set(KINDS) - {"field"},
        "positions",
        "It needs a field, or a system with `positions=`.",
    ),
    (
        "poincaresos",
        {"map"},
        "crosses no plane",
        "A map jumps, and crosses no plane. Its trajectory is its own section.",
    ),
    *(
        (task, {"network", "black box"}, "no parameter|nothing to vary", "It has no parameters.")
        for task in ("orbitdiagram", "sensitivity", "sweep")
    ),
    *(
        (task, {"inputs"}, "function of t", "A logged input neither repeats nor goes on for ever.")
        for task in ("fixedpoints", "periodicorbits", "sensitivity")
    ),
    *(
        (task, set(NETWORKS), "must be equations|names no equations", "It needs equations.")
        for task in ("place_sensors", "calibrate", "fit(physics=)")
    ),
    (
        "fit(physics=)",
        {"delay"},
        "delay equation",
        "A network's outputs cannot hold a delay equation's whole history.",
    ),
    (
        "fit(physics=)",
        {"events", "noise"},
        "events or diffusion",
        "A network is smooth and deterministic.",
    ),
    (
        "fit(physics=)",
        {"black box"},
        "BlackBox",
        "Training needs gradients of the equations, which must be written in JAX.",
    ),
    ("fit(physics=)", {"inputs"}, "network has no inputs", "A network has no inputs."),
    (
        "save",
        set(KINDS) - {"network", "calibration"},
        "save takes a model",
        "It is code, and files hold only numbers. Keep it in a `.py` file.",
    ),
]


def refusal(task, kind):
    """The words and the reason, or None if the verb serves that kind."""
    return next((row[2:] for row in REFUSALS if row[0] == task and kind in row[1]), None)


def markdown():
    reasons = list(dict.fromkeys(row[3] for row in REFUSALS))
    rows = [["Verb", "Command", *KINDS], ["---"] * (2 + len(KINDS))]
    for task, command in TASKS.items():
        cells = [refusal(task, kind) for kind in KINDS]
        cells = [f"({reasons.index(cell[1]) + 1})" if cell else "yes" for cell in cells]
        rows.append([f"`{task}`", f"`{command}`" if command else "", *cells])
    notes = [f"{number}. {reason}" for number, reason in enumerate(reasons, 1)]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", *notes])


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
    from report import place

    place("what-works", markdown())
