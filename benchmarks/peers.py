"""Lyapunov spectra beside lyapax, chaotax, jitcode and lyapynov.

    python benchmarks/peers.py [CASE ...]

Needs the `benchmarks` extra and a C compiler. Every tool runs in a process of its own. With no
CASE, a number from 0, it runs them all and writes docs/speed.md.
"""

import json
import os
import sys
import time
import warnings

import numpy as np
import peer_tools
from isolation import in_process
from peer_tools import Case
from report import publish, table

CASES = {
    "Lorenz-63": Case("lorenz63", 3, 3, 0.01, 500_000, 100),
    "Lorenz-96, D = 20": Case("lorenz96", 20, 20, 0.01, 50_000, 100),
    "Lorenz-96, D = 20, QR every 10": Case("lorenz96", 20, 20, 0.01, 50_000, 10),
    "Lorenz-96, D = 200, k = 20": Case("lorenz96", 200, 20, 0.01, 10_000, 100),
    "Lorenz-96, D = 200": Case("lorenz96", 200, 200, 0.01, 2_000, 50),
    "KS, 128 points, k = 32": Case("kuramoto_sivashinsky", 128, 32, 0.25, 4_000, 10),
}
OURS = ["chaosrecon", "own_flow"]
PEERS = ["lyapax", "chaotax", "jitcode", "lyapynov"]
ROUNDS = 3


def applies(tool, case):
    if tool == "own_flow":
        return case.equation == "lorenz96"
    if case.equation == "kuramoto_sivashinsky":
        return tool not in ("jitcode", "lyapynov")
    # jitcode writes out and compiles every equation of the tangent system.
    return tool != "jitcode" or case.size * case.k < 5000


def measure(tool, case):
    """In a fresh process: seconds to the first result, the best repeat, and λ1."""
    warnings.simplefilter("ignore")
    share = max(1, case.steps // 2000, case.k // 50) if tool == "lyapynov" else 1
    run = getattr(peer_tools, tool)(case._replace(steps=case.steps // share))
    leading = float(np.max(np.asarray(run())))
    cold, repeats = sum(os.times()[:4]), []
    while len(repeats) < 2 or (sum(repeats) < 0.5 and len(repeats) < 10):
        began = time.process_time()
        np.asarray(run())
        repeats.append(time.process_time() - began)
    # The slowest tool runs a share of the steps, and the rest are reckoned at the same rate.
    warm = min(repeats) * share
    return {"cold": cold + warm - min(repeats), "warm": warm, "leading": leading}


def in_turns(tools, name):
    """Each tool's median over ROUNDS processes. They take turns, so a slow spell falls on all."""
    rounds = [
        {tool: in_process(__file__, "--measure", tool, name) for tool in tools}
        for _ in range(ROUNDS)
    ]
    return {
        tool: {key: float(np.median([one[tool][key] for one in rounds])) for key in first}
        for tool, first in rounds[0].items()
    }


def main(chosen):
    warm, cold, leading = [], [], []
    for name in [list(CASES)[int(i)] for i in chosen] or CASES:
        case = CASES[name]
        found = in_turns([tool for tool in OURS + PEERS if applies(tool, case)], name)

        def row(key, scale, found=found, name=name):
            cells = (found[tool][key] * scale if tool in found else None for tool in OURS + PEERS)
            return [name, *cells]

        best = {key: min(found[t][key] for t in PEERS if t in found) for key in ("warm", "cold")}
        lead = {key: f"{value / found['chaosrecon'][key]:.1f}×" for key, value in best.items()}
        warm.append([*row("warm", 1e6 / case.steps), lead["warm"]])
        cold.append([*row("cold", 1), lead["cold"]])
        leading.append(row("leading", 1))
    tools = ["chaosrecon", "with a user's rule", *PEERS]
    text = "\n\n".join(
        [
            table(["Warm, µs a step", *tools, "Fastest peer / ours"], warm),
            table(["Cold, s from process start", *tools, "Fastest peer / ours"], cold),
            table(["λ1 of these short runs", *tools], leading),
        ]
    )
    publish(None if chosen else "peers", text, ["jax", *PEERS])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2], CASES[sys.argv[3]])))
    else:
        main(sys.argv[1:])
