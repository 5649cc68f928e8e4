"""Runs in cd-dynamax's own Python: `run_cd_dynamax.py FILE` fits the record in that file, twice.

Its extended filter's likelihood is maximised by L-BFGS, over the parameters and both noises. The
file then holds its filtered and smoothed states, the estimates, and the CPU seconds of each run.
"""

import sys
import time
from typing import NamedTuple

import cd_dynamax as cd
import jax
import jax.numpy as jnp
import numpy as np
from cd_dynamax.src.continuous_discrete_nonlinear_gaussian_ssm import cdnlgssm_utils as parts
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)
#: Its default of 100,000 steps between two samples makes the gradient far slower.
SETTINGS = cd.EKFHyperParams(diffeqsolve_settings={"max_steps": 10})


class Lorenz(NamedTuple):
    params: jax.Array

    def f(self, state, u=None, t=None):
        (x, y, z), (sigma, rho, beta) = state, self.params
        return jnp.array([sigma * (y - x), x * (rho - z) - y, x * y - beta * z])


def model(logs):
    """`logs` are those of σ, ρ, β, the model's noise and the sensor's."""
    values, eye, matrix = jnp.exp(logs), jnp.eye(3), parts.LearnableMatrix
    return cd.ParamsCDNLGSSM(
        parts.ParamsLGSSMInitial(parts.LearnableVector(jnp.array([0, 0, 24.0])), matrix(64 * eye)),
        parts.ParamsCDNLGSSMDynamics(Lorenz(values[:3]), matrix(values[3] * eye), matrix(eye), 1.0),
        parts.ParamsCDNLGSSMEmissions(
            parts.LearnableLinear(eye[:1], jnp.zeros(1)), matrix(values[4] ** 2 * jnp.eye(1))
        ),
    )


@jax.jit
@jax.value_and_grad
def loss(logs, x, times):
    return -cd.cdnlgssm_filter(model(logs), x, times, SETTINGS, warn=False).marginal_loglik / len(x)


@jax.jit
def both_ways(logs, x, times):
    found = cd.cdnlgssm_smoother(model(logs), x, times, SETTINGS, warn=False)
    return found.filtered_means, found.smoothed_means


if __name__ == "__main__":
    given, seconds = dict(np.load(sys.argv[1])), []
    record, first = (given["x"][:, None], given["time"][:, None]), np.log([*given["guess"], 1, 0.3])
    for _ in range(2):
        began = time.process_time()
        bounds = [(value - 6, value + 3) for value in first]
        logs = minimize(loss, first, record, "L-BFGS-B", jac=True, bounds=bounds).x
        states = np.asarray(both_ways(logs, *record))
        seconds.append(time.process_time() - began)
    np.savez(
        sys.argv[1],
        states=states,
        estimates=np.exp(logs[:3]),
        seconds=seconds,
        version=cd.__version__,
    )
