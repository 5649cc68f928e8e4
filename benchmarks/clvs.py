"""Covariant vectors of Lorenz-96 beside clvlib and lyapynov.

    python benchmarks/clvs.py

Needs the `benchmarks` extra. Writes docs/speed.md.
"""

import contextlib
import io
import time
import warnings

import clvlib
import lyapynov
import numpy as np
import peer_tools
import xarray as xr
from peer_tools import Case
from report import publish, table
from tiny import sized

import chaosrecon as cr
from chaosrecon.testing import assert_covariant

#: Every tool runs SPIN steps, the steps that are kept, and SPIN more.
CASE, SPIN = Case("lorenz96", 20, 20, 0.01, sized(10_000, 2000), 1), sized(5_000, 100)
SYSTEM = peer_tools.system(CASE)
#: clvlib is handed the orbit for free: its own integration fails unless it factorises every step.
ORBIT = cr.trajectory(SYSTEM, (CASE.steps + 2 * SPIN) * CASE.dt).state.values


def ours(interval):
    settings = {"transient": 0, "spin": SPIN * CASE.dt, "interval": interval * CASE.dt}
    found = cr.covariant_vectors(SYSTEM, CASE.steps * CASE.dt, **settings)
    return found.state.values, found.vector.values


def with_clvlib(interval):
    f, df = peer_tools.rule(CASE, np), peer_tools.jacobian(CASE)
    times = CASE.dt * np.arange(CASE.steps + 2 * SPIN + 1)
    with contextlib.redirect_stderr(io.StringIO()):
        found = clvlib.lyap_analysis(
            lambda t, u: f(u), lambda t, u: df(u), ORBIT, times, k_step=interval
        )
    kept = slice(SPIN // interval, -SPIN // interval)
    return ORBIT[::interval][kept], found[4][kept].mT


def with_lyapynov(interval):
    system = peer_tools.lyapynov_system(CASE)
    vectors, states = lyapynov.CLV(system, CASE.k, 0, SPIN, CASE.steps, SPIN, True)
    return states, np.array(vectors).mT


def covariance(states, vectors, interval):
    """The power of ten below which every vector's miss lies, over the first 200 samples."""
    clvs = xr.Dataset(
        {
            "state": (("time", "component"), states[:200]),
            "vector": (("time", "mode", "component"), vectors[:200]),
        },
        {"time": np.arange(200) * interval * CASE.dt, "component": list(SYSTEM.components)},
    )
    for power in range(-15, 0):
        with contextlib.suppress(AssertionError):
            assert_covariant(SYSTEM, clvs, atol=10.0**power)
            return f"< 1e{power}"
    return "> 0.1"


def main():
    warnings.simplefilter("ignore")
    rows, base = [], None
    for interval in (1, 10):
        tools = {"chaosrecon": ours, "clvlib": with_clvlib, "lyapynov": with_lyapynov}
        if interval > 1:
            del tools["lyapynov"]  # It factorises after every step.
        for name, tool in tools.items():
            seconds = []
            for _ in range(3 if tool is ours else 2):
                began = time.process_time()
                found = tool(interval)
                seconds.append(time.process_time() - began)
            base = min(seconds) if tool is ours else base
            ratio, miss = f"{min(seconds) / base:.1f}×", covariance(*found, interval)
            rows.append([name, interval, seconds[0], min(seconds), ratio, miss])
    header = [
        "",
        "Steps between QRs",
        "First call, s",
        "Warm, s",
        "Against ours",
        "Sine of the miss",
    ]
    publish("clvs", table(header, rows), ["jax", "clvlib", "lyapynov"])


if __name__ == "__main__":
    main()
