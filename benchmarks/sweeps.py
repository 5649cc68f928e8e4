"""Sweeps: a 1,000-point scan against lyapax, and one Dask worker against two.

    python benchmarks/sweeps.py [scan] [workers]

`scan` needs the `benchmarks` extra and `workers` the `dask` extra. Each writes a table to
docs/speed.md.
"""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from report import publish, table
from tiny import few, sized

import chaosrecon as cr

RHO = np.linspace(25, 75, sized(1000, 4))
T, TRANSIENT = sized(500, 20), 20
#: The trace of Lorenz-63's Jacobian, which the exponents must sum to.
TRACE = -(10 + 1 + 8 / 3)


def timed(work):
    """The result, and the seconds that it took on the clock and on the processor."""
    clock, processor = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - clock, time.process_time() - processor


def lyapax_scan(system, every):
    from lyapax.integrators import rk4_step
    from lyapax.sweep import sweep_lyapunov_spectrum
    from lyapax.systems import lorenz

    @jax.jit
    def compiled(rho):
        return sweep_lyapunov_spectrum(
            lambda u, p: rk4_step(lorenz(rho=p["rho"]), system.dt)(u),
            jnp.asarray(system.u0),
            {"rho": rho},
            system.dt,
            round(T / system.dt),
            renorm_every=every,
            t_transient=TRANSIENT,
        ).exponents

    def run():
        with jax.enable_x64(True):
            return np.asarray(compiled(RHO))

    return run


def scan():
    system = cr.systems.lorenz63()
    # Neither side pays for its imports or for starting JAX.
    _ = jnp.zeros(1), cr.sweep, cr.lyapunovspectrum
    spans = {"T": T, "transient": TRANSIENT}

    def batched(**more):
        return cr.sweep(lambda rho: cr.remake(system, rho=rho), {"rho": RHO}, **spans, **more)

    def threaded():
        with ThreadPoolExecutor(2) as pool:
            return batched(executor=pool)

    def one_by_one():
        return cr.sweep(
            lambda rho: cr.lyapunovspectrum(cr.remake(system, rho=rho), **spans), {"rho": RHO}
        )

    contenders = {
        "chaosrecon, returning systems": lambda: batched().exponent.values,
        "The same, on two threads": lambda: threaded().exponent.values,
        "chaosrecon, calling `lyapunovspectrum`": lambda: one_by_one().exponent.values,
        **{f"lyapax, QR every {n} steps": lyapax_scan(system, n) for n in few((10, 50, 100))},
    }
    firsts = [timed(work) for work in contenders.values()]
    # In turns, so that a slow spell of the machine falls on all.
    turns = [[timed(work)[1:] for work in contenders.values()] for _ in range(sized(5, 1))]
    clock, processor = np.moveaxis(turns, -1, 0)
    medians = np.median([clock, processor, clock / clock[:, :1]], axis=1).T
    rows = []
    for name, (exponents, first, _), later in zip(contenders, firsts, medians, strict=True):
        mean, error = float(exponents[:, 0].mean()), np.abs(exponents.sum(axis=1) - TRACE).max()
        rows.append([name, first, *later, mean, f"{error:.1e}"])
    seconds = ["First call (s)", "Next call (s)", "Its CPU time (s)", "Relative time"]
    text = table(["", *seconds, "Mean λ1", "Largest error of the sum"], rows) + (
        f"\n\nThree exponents at {RHO.size:,} values of ρ from {RHO[0]:g} to {RHO[-1]:g}; RK4 with "
        f"dt = {system.dt:g}, T = {T}, float64. lyapax runs its vmapped sweep under `jit`. "
        "A first call includes compilation but not imports. "
        "From `python benchmarks/sweeps.py scan`."
    )
    publish("sweeps_scan", text, ["jax", "lyapax"])


def workers():
    from distributed import Client, LocalCluster

    lorenz96 = cr.systems.lorenz96()
    path = cr.trajectory(cr.systems.lorenz63(), 200, transient=20, sample_dt=0.02)
    data = cr.observe(path, observed="x")
    jobs = {
        "Lorenz-96 spectra at 32 forcings": (
            lambda forcing: cr.remake(lorenz96, forcing=forcing),
            {"forcing": np.linspace(6, 12, sized(32, 2))},
            {"T": sized(6000, 10), "transient": 50},
        ),
        "Six fits to Lorenz-63's x": (
            lambda seed: cr.fit(data, cells=32, updates=1500, seed=seed),
            {"seed": range(6)},
            {},
        ),
    }
    jobs = dict(few(jobs.items()))
    seconds = {name: [] for name in jobs}
    for number in (1, 2):
        cluster = LocalCluster(
            n_workers=number, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with cluster, Client(cluster) as client:
            client.run(warnings.simplefilter, "ignore", cr.ChaosReconWarning)
            for name, (function, grid, keywords) in jobs.items():
                began = time.perf_counter()
                cr.sweep(function, grid, executor=client, **keywords)
                seconds[name].append(time.perf_counter() - began)
    rows = [[name, one, two, one / two] for name, (one, two) in seconds.items()]
    text = table(["", "1 worker (s)", "2 workers (s)", "Speed-up"], rows) + (
        "\n\nA local Dask cluster. Times include each worker's imports and compilation. "
        "From `python benchmarks/sweeps.py workers`."
    )
    publish("sweeps_workers", text, ["jax", "distributed"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.ChaosReconWarning)
    parts = {"scan": scan, "workers": workers}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
