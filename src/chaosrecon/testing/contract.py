"""What every verb assumes of a system, as one assertion."""

import math
import numbers

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._precision import precision
from ..systems.protocol import System
from .assertions import assert_jacobian, require_close
from .runs import allowed_for


def assert_system_contract(system: System) -> None:
    """`system` can be given to every function that takes a system.

    It has a finite vector `u0`, a positive `dt` and distinct labels. Its `step` is pure, keeps
    float64 and the state's shape, and works under `jit` and `vmap`. `physical` and `coordinates`
    give one value for each label, and `tangent_step` passes `assert_jacobian`.

    Parameters
    ----------
    system : System

    Raises
    ------
    AssertionError
        With the first of those conditions that fails.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> henon = cr.systems.henon()
    >>> testing.assert_system_contract(henon)
    """
    _require(isinstance(system, System), f"{type(system).__name__} is not a chaosrecon.System.")
    u0, dt, labels = system.u0, system.dt, system.components
    vector = isinstance(u0, np.ndarray) and u0.ndim == 1 and u0.dtype == np.float64
    _require(vector and np.isfinite(u0).all(), "u0 must be a finite float64 NumPy vector.")
    _require(isinstance(dt, numbers.Real) and 0 < dt < math.inf, "dt must be a float above zero.")
    named = isinstance(labels, tuple) and all(isinstance(label, str) for label in labels)
    _require(named and len(set(labels)) == len(labels), "components must be a tuple of unique str.")
    for name, values in system.coordinates.items():
        _require(np.shape(values) == (len(labels),), f"{name} needs a value for each component.")

    with precision(64):
        u, t = jnp.asarray(u0), jnp.asarray(system.t0, float)
        try:
            # The step is compiled twice, so that hidden state gets the chance to show.
            stepped, shown = eqx.filter_jit(lambda s: (s.step(u, t), s.physical(u)))(system)
            again = eqx.filter_jit(lambda s, us: jax.vmap(s.step, (0, None))(us, t))(
                system, jnp.stack([u, u])
            )
        except Exception as error:
            raise AssertionError(f"step or physical fails under jit or vmap: {error}") from error
    _require(stepped.shape == u0.shape, f"step returns shape {stepped.shape}, not {u0.shape}.")
    _require(stepped.dtype == np.float64, f"step turns float64 into {stepped.dtype}.")
    _require(np.isfinite(stepped).all(), "step is not finite at u0.")
    _require(shown.shape == (len(labels),), "physical must give one value for each component.")
    rtol = allowed_for(system, 1e-7)
    require_close(np.asarray(again)[1], np.asarray(stepped), rtol, "step is not a pure function")
    assert_jacobian(system)


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise AssertionError(message)
