"""Changed copies of a system."""

import copy

import numpy.typing as npt

from .._checks import listing
from ..errors import InputError
from .protocol import S, require_system
from .rules.layout import Layout, as_flat
from .rules.parameters import as_params, as_time


def remake(system: S, u0: npt.ArrayLike | None = None, **params: object) -> S:
    """A copy of a system with another start, clock, step, sensors or named parameters.

    Parameters
    ----------
    system : System
    u0 : array_like, optional
        Shaped as at construction, or flat. If it is a row of a trajectory and the rule depends on
        time, the clock goes on from that row's time.
    **params
        Parameters by name; `t0`, the time at `u0`; `dt`, a flow's step; the `delays` of a
        `DelayFlow`; and `sensors`, `inputs`, `events` and `diffusion`, in place of those that it
        has. A parameter that is named as an input becomes one. Other numbers than `dt` and delays
        compile nothing anew.

    Returns
    -------
    System

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.remake(cr.systems.lorenz63(), rho=35, t0=10)
    Flow(lorenz63, sigma=10, rho=35, beta=2.66667, dt=0.01, t0=10; x, y, z)
    """
    require_system(system)
    known = getattr(system, "params", None)
    known = known if isinstance(known, dict) else {}
    adjustable = getattr(system, "adjustable", ())
    settings = {k: params.pop(k) for k in adjustable if k in params and k not in known}
    for name, value in params.items():
        if name not in known:
            remedy = (
                f"Its parameters are {listing(list(known))}."
                if known
                else "Only a Flow or Map whose params is a dict has named parameters."
            )
            raise InputError(f"{system.name} has no parameter {name!r}. {remedy}")
        if isinstance(value, str) and not isinstance(known[name], str):
            raise InputError(f"Parameter {name} must be a number; got {value!r}.")
    changed = as_params(params)
    if hasattr(system, "remade"):
        return system.remade(u0, changed, settings)
    if hasattr(system, "require_remakable"):
        system.require_remakable(changed)
    if "t0" in settings:
        system = replaced(system, t0=as_time(settings["t0"], system.discrete))
    if "sensors" in settings:
        system = system.with_sensors(settings["sensors"])  # type: ignore[attr-defined]
    if u0 is not None:
        system = replaced(system, u0=as_flat(u0, Layout(system.u0.shape)))
    return replaced(system, params=known | changed) if changed else system


def replaced(system: S, /, **fields: object) -> S:
    """A copy with fields changed. `eqx.tree_at` is slower, and cannot reach static fields."""
    system = copy.copy(system)
    for name, value in fields.items():
        object.__setattr__(system, name, value)
    return system
