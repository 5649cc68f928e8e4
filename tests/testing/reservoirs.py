"""A small echo state network, written as a user would write one."""

import functools

import jax.numpy as jnp
import numpy as np

import chaosrecon as cr


def update(h, x, p):
    return jnp.tanh(p["W"] @ h + p["Win"] @ x + p["b"])


def readout(h, p):
    return p["Wout"] @ h


@functools.cache
def echo_state_network(units=120):
    """Trained on Lorenz-63. Its memory starts blank."""
    rng = np.random.default_rng(0)
    x = cr.trajectory(cr.systems.lorenz63(), 200, transient=20, sample_dt=0.02).state.values
    W = rng.standard_normal((units, units)) * 0.4 / units**0.5
    Win, b = rng.uniform(-0.03, 0.03, (units, 3)), rng.uniform(-1, 1, units)
    h = np.zeros((len(x), units))
    for i in range(1, len(x)):
        h[i] = np.tanh(W @ h[i - 1] + Win @ x[i - 1] + b)
    Wout = np.linalg.solve(h[100:].T @ h[100:] + 1e-9 * np.eye(units), h[100:].T @ x[100:]).T
    params = {"W": W, "Win": Win, "b": b, "Wout": Wout}
    return cr.Recurrent(
        update, readout, np.zeros(units), params, dt=0.02, components=["x", "y", "z"]
    )
