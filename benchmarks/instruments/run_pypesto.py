"""The influenza outbreak in pyPESTO, for a Python that has it. It prints one row as JSON.

The search has 8 starts, and the posterior comes from 10,000 steps of adaptive Metropolis.
"""

import json
import sys
import time

import numpy as np
import pypesto
from pypesto import optimize, sample
from scipy.integrate import odeint

beds = np.array(json.loads(sys.argv[1]))


def outbreak(u, t, b, g):
    infections = b * u[0] * u[1] / 763
    return [-infections, infections - g * u[1]]


def loss(logs):
    b, g, noise = np.exp(logs)
    ill = odeint(outbreak, [762, 1], np.arange(len(beds) + 1.0), (b, g))[1:, 1]
    return np.sum((ill - beds) ** 2) / (2 * noise**2) + len(beds) * np.log(noise)


np.random.seed(0)
began = time.process_time()
problem = pypesto.Problem(pypesto.Objective(loss), np.log([0.2, 0.05, 1]), np.log([10, 5, 300]))
simplex = optimize.ScipyOptimizer("Nelder-Mead")
best = optimize.minimize(problem, simplex, n_starts=8, progress_bar=False)
sampler = sample.AdaptiveMetropolisSampler({"show_progress": False})
chain = sample.sample(problem, 10_000, sampler, result=best).sample_result.trace_x[0, 1000:, :2]
seconds = time.process_time() - began
print(json.dumps([pypesto.__version__, np.exp(chain).T.tolist(), seconds]))
