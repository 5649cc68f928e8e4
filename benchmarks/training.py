"""One training update beside PyTorch, and how a fit scales: `python benchmarks/training.py`."""

import resource
import sys
import time

import numpy as np
from isolation import answer, in_process
from report import publish, table
from tiny import BRIEFLY, few, sized

#: Cells, batch, steps fed by data and closed-loop steps: the paper's window, then ours.
SHAPES = [(100, 128, 20, 0), (200, 128, 25, 0), (128, 16, 16, 12)]
HIDDEN, ALPHA = [0, 10, 14, 16, 17, 18], 100.0
#: Samples and sites.
SIZES = sized([(100_000, 20), (1_000_000, 20), (100_000, 200)], [(1000, 5)])


def best_time(run):
    run()
    return min(-time.perf_counter() + (run(), time.perf_counter())[1] for _ in range(7))


def ours(cells, batch, window, rollout):
    """Seconds an update of the product's own episode, with Adam and the PI loss."""
    import jax

    import chaosrecon as cr
    from chaosrecon.data import record
    from chaosrecon.learning.training import episode, loop, plan, windows

    system = cr.systems.lorenz96()
    seen = record.prepare(cr.observe(cr.trajectory(system, 160), hidden=HIDDEN), None, None)
    given = {"cells": cells, "batch": batch, "window": window, "rollout": rollout}
    job = plan.make_plan(seen, system, {}, "paper", 0, given)
    length = episode.episode_length(job.settings, job.windows)
    rows = windows.gather(seen, job.first[:batch], length, 1, job.scaling, job.components)
    learner = loop.new_members(job)[0].learner
    arguments = learner, windows.grouped([rows], 1), job.objective, {}, job.settings
    return best_time(lambda: jax.block_until_ready(episode.run_episode(*arguments))) / job.windows


def pytorch(cells, batch, window, rollout):
    import torch

    seen = [i for i in range(20) if i not in HIDDEN]
    lstm, dense = torch.nn.LSTM(len(seen), cells), torch.nn.Linear(cells, 20)
    adam = torch.optim.Adam([*lstm.parameters(), *dense.parameters()], fused=True)
    data = torch.randn(window + rollout + 1, batch, len(seen))
    weights = lstm.weight_ih_l0, lstm.weight_hh_l0, lstm.bias_ih_l0, lstm.bias_hh_l0

    def rule(x):
        return (x.roll(-1, -1) - x.roll(2, -1)) * x.roll(1, -1) - x + 8

    def update():
        hidden, (h, c) = lstm(data[:window])
        states, h, c = [dense(hidden)], h[0], c[0]
        for _ in range(rollout):
            h, c = torch.lstm_cell(states[-1][-1][:, seen], (h, c), *weights)
            states.append(dense(h)[None])
        x = torch.cat(states)
        k1 = rule(x[:-1])
        k2 = rule(x[:-1] + 0.005 * k1)
        k3 = rule(x[:-1] + 0.005 * k2)
        k4 = rule(x[:-1] + 0.01 * k3)
        residual = x[1:] - x[:-1] - 0.01 / 6 * (k1 + 2 * (k2 + k3) + k4)
        loss = (x[..., seen] - data[1:]).square().mean() + ALPHA * residual.square().mean()
        adam.zero_grad()
        loss.backward()
        adam.step()

    return best_time(lambda: [update() for _ in range(25)]) / 25


def scaling(samples, sites):
    """Seconds for a short PI fit and for a reconstruction of every sample, and peak gigabytes."""
    import warnings

    import chaosrecon as cr

    warnings.simplefilter("ignore")
    system = cr.systems.lorenz96(sites)
    seen = cr.observe(cr.trajectory(system, samples * system.dt), hidden=range(0, sites, 4))
    times = [time.process_time()]
    model = cr.fit(seen, physics=system, **{"updates": 400, "cells": 128} | BRIEFLY)
    times.append(time.process_time())
    cr.reconstruct(model, seen)
    times.append(time.process_time())
    return [*np.diff(times).tolist(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]


def apart(function, arguments):
    """In a process of its own, so that thread pools and peak memory are not shared."""
    return in_process(__file__, function.__name__, *arguments)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        answer(globals()[sys.argv[1]](*map(int, sys.argv[2:])))
        sys.exit()
    rows = []
    for shape in few(SHAPES):
        # PyTorch is too large to install for a token run.
        mine, theirs = apart(ours, shape), apart(sized(pytorch, ours), shape)
        rows.append([*shape, 1e3 * mine, 1e3 * theirs, f"{theirs / mine:.2f}×"])
    header = ["Cells", "Batch", "Window", "Rollout", "chaosrecon, ms", "PyTorch, ms", "Ratio"]
    publish("training", table(header, rows), ("jax", sized("torch", "optax")))
    if sys.argv[1:] != ["speed"]:
        rows = [[f"{n:,}", sites, *apart(scaling, (n, sites))] for n, sites in SIZES]
        header = ["Samples", "Sites", "Fit, CPU s", "Reconstruction, CPU s", "Peak GB"]
        publish("fit-scaling", table(header, rows), ("jax",))
