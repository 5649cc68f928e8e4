"""Lyapunov spectra beside lyapax, chaotax, jitcode, TSDynamics and lyapynov.

    python benchmarks/peers.py [CASE ...]

Needs the `benchmarks` extra and a C compiler. Every tool runs in a process of its own. With no
CASE, a number from 0, it runs them all and writes docs/speed.md.
"""

import contextlib
import os
import sys
import time
import warnings

import numpy as np
import peer_tools
from isolation import answer, conversation
from peer_tools import Case
from report import publish, table
from tiny import sized

CASES = {
    "Lorenz-63": Case("lorenz63", 3, 3, 0.01, 500_000, 100),
    "Lorenz-96, D = 20": Case("lorenz96", 20, 20, 0.01, 50_000, 100),
    "Lorenz-96, D = 20, QR every 10": Case("lorenz96", 20, 20, 0.01, 50_000, 10),
    "Lorenz-96, D = 200, k = 20": Case("lorenz96", 200, 20, 0.01, 10_000, 100),
    "Lorenz-96, D = 200": Case("lorenz96", 200, 200, 0.01, 2_000, 50),
    "KS, 128 points, k = 32": Case("kuramoto_sivashinsky", 128, 32, 0.25, 4_000, 10),
}
OURS = ["chaosrecon", "own_flow"]
JAX_PEERS = ["lyapax", "chaotax"]
#: No library, but the limit of what one could do.
LIMIT = "plain_c"
#: TSDynamics needs Python 3.12 or later.
PEERS = [*JAX_PEERS, "jitcode", "tsdynamics", "lyapynov"]
if sys.version_info < (3, 12):
    PEERS.remove("tsdynamics")
#: Processes for each tool, and warm runs in each. On a shared host one time can be 30% off.
ROUNDS, TURNS = sized((7, 3), (1, 1))


def applies(tool, case):
    if tool in ("own_flow", LIMIT):
        return case.equation == "lorenz96"
    if case.equation == "kuramoto_sivashinsky":
        return tool in (*OURS, *JAX_PEERS)
    # These two write out and compile every equation of the tangent system.
    return tool not in ("jitcode", "tsdynamics") or case.size * case.k < 5000


def serve(tool, case):
    """In a fresh process: run once, and again for each line of input. Print each run's seconds."""
    warnings.simplefilter("ignore")
    # The slowest tool runs a share of the steps, and the rest are reckoned at the same rate.
    share = max(1, case.steps // 2000, case.k // 50) if tool == "lyapynov" else 1
    run = getattr(peer_tools, tool)(case._replace(steps=case.steps // share))
    leading = float(np.max(np.asarray(run())))
    answer({"cold": sum(os.times()[:4]), "leading": leading, "share": share})
    for _ in sys.stdin:
        began = time.process_time()
        np.asarray(run())
        answer(share * (time.process_time() - began))


def one_round(tools, name):
    """A new process for each tool. Their warm runs take turns, so a slow spell falls on all."""
    with contextlib.ExitStack() as stack:
        first, again = {}, {}
        for tool in tools:
            process = conversation(__file__, "--serve", tool, name)
            first[tool], again[tool] = stack.enter_context(process)
        turns = [{tool: again[tool]() for tool in tools} for _ in range(TURNS)]
    for tool, found in first.items():
        found["warm"] = [turn[tool] for turn in turns]
        found["cold"] += np.median(found["warm"]) * (1 - 1 / found["share"])
    return first


def lead(times, peers):
    """The fastest peer's times over ours, turn by turn: their median and quartiles."""
    fastest = min((times[tool] for tool in peers if tool in times), key=np.median)
    low, middle, high = np.percentile(fastest / times["chaosrecon"], [25, 50, 75])
    return f"{middle:.2f}× ({low:.2f} to {high:.2f})"


def row(name, values, scale=1):
    cells = (np.median(values[tool]) * scale if tool in values else None for tool in OURS + PEERS)
    return [name, *cells]


def main(chosen):
    warm_rows, cold_rows, leading_rows, limit_rows = [], [], [], []
    for name in [list(CASES)[int(i)] for i in chosen] or sized(CASES, ["Lorenz-96, D = 20"]):
        tools = [tool for tool in [*OURS, *PEERS, LIMIT] if applies(tool, CASES[name])]
        rounds = [one_round(tools, name) for _ in range(ROUNDS)]
        warm, cold, leading = (
            {tool: np.ravel([one[tool][key] for one in rounds]) for tool in tools}
            for key in ("warm", "cold", "leading")
        )
        warm_rows.append([*row(name, warm, 1e6 / CASES[name].steps), lead(warm, PEERS)])
        if LIMIT in tools:
            each = np.median(warm[LIMIT]) * 1e6 / CASES[name].steps
            ratio = np.median(warm["chaosrecon"] / warm[LIMIT])
            limit_rows.append([name, each, f"{ratio:.2f}×", np.median(leading[LIMIT])])
        cold_rows.append([*row(name, cold), lead(cold, PEERS), lead(cold, JAX_PEERS)])
        leading_rows.append(row(name, leading))
    titles = ["chaosrecon", "with a user's rule", *PEERS]
    leads = ["Fastest peer / ours", "Fastest JAX peer / ours"]
    text = "\n\n".join(
        [
            table(["Warm, µs a step", *titles, leads[0]], warm_rows),
            table(["Cold, s from process start", *titles, *leads], cold_rows),
            table(["A plain loop in C", "µs a step", "Our time over its", "λ1"], limit_rows),
        ]
    )
    print(table(["λ1 of these short runs", *titles], leading_rows), end="\n\n")
    publish(None if chosen else "peers", text, ["jax", *PEERS])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(sys.argv[2], CASES[sys.argv[3]])
    else:
        main(sys.argv[1:])
