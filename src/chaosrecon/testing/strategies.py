"""Hypothesis strategies. Every new shape compiles, so they draw from few shapes by default."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from .. import systems as builtin
from .._arrays import Params, Real
from ..learning.model import FitReport, Model, to_float64
from ..learning.network.lstm import random_lstm
from ..learning.training.windows import Scaling
from ..systems.kinds.flow import Flow
from ..systems.kinds.map import Map
from ..systems.protocol import System

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError("These strategies need Hypothesis: pip install hypothesis") from error

__all__ = ["KnownSpectrum", "linear_systems", "lstms", "observed_sets", "states", "systems"]

_generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


class KnownSpectrum(NamedTuple):
    """A system and its exact Lyapunov exponents, as `linear_systems` draws them.

    Attributes
    ----------
    system : System
        A linear map or flow.
    exponents : numpy.ndarray
        Largest first.

    Examples
    --------
    >>> import numpy as np
    >>> import chaosrecon as cr
    >>> from chaosrecon.testing.strategies import KnownSpectrum
    >>> halving = cr.Map(lambda u, p, n: u / 2, 0.0)
    >>> KnownSpectrum(halving, np.log([0.5])).exponents.round(2).tolist()
    [-0.69]
    """

    system: System
    exponents: np.ndarray


def systems() -> st.SearchStrategy[System]:
    """Small built-in maps, flows and fields, at parameters for which their orbits stay bounded.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws systems.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from chaosrecon.testing import strategies
    >>> @settings(deadline=None, max_examples=3)
    ... @given(strategies.systems())
    ... def test(system):
    ...     assert len(system.components) == system.u0.size
    >>> test()
    """
    return st.one_of(
        st.builds(builtin.henon, a=st.floats(1.0, 1.4)),
        st.builds(builtin.logistic, r=st.floats(2.6, 4.0)),
        st.builds(builtin.lorenz63, rho=st.floats(10, 50)),
        st.builds(builtin.rossler, c=st.floats(3, 6)),
        st.builds(builtin.lorenz96, dim=st.just(6), forcing=st.floats(2, 10)),
        st.builds(builtin.kuramoto_sivashinsky, length=st.floats(15, 25), points=st.just(32)),
    )


def states(system: System, *, spread: float = 0.1) -> st.SearchStrategy[np.ndarray]:
    """States near `system.u0`.

    Parameters
    ----------
    system : System
        The system whose state is varied.
    spread : float
        How far each entry may move, as a share of the largest entry (or of 1, if all are zero).

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws arrays shaped like `system.u0`.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> import chaosrecon as cr
    >>> from chaosrecon.testing import strategies
    >>> @settings(deadline=None, max_examples=3)
    ... @given(strategies.states(cr.systems.logistic(), spread=0.5))
    ... def test(u):
    ...     assert abs(u[0] - 0.4) <= 0.2
    >>> test()
    """
    reach = spread * (np.abs(system.u0).max() or 1.0)
    return _generators.map(lambda rng: system.u0 + rng.uniform(-reach, reach, system.u0.shape))


def observed_sets(size: int) -> st.SearchStrategy[tuple[int, ...]]:
    """The positions of some or all of the components, in any order.

    Parameters
    ----------
    size : int
        How many components there are.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws tuples of distinct positions, never empty.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from chaosrecon.testing import strategies
    >>> @settings(deadline=None, max_examples=3)
    ... @given(strategies.observed_sets(3))
    ... def test(observed):
    ...     assert set(observed) <= {0, 1, 2}
    >>> test()
    """
    return st.lists(st.integers(0, size - 1), min_size=1, unique=True).map(tuple)


@st.composite
def lstms(draw: st.DrawFn, *, max_cells: int = 8, max_components: int = 5) -> Model:
    """Untrained models, over sizes, observed sets, weights and states.

    Parameters
    ----------
    max_cells, max_components : int
        The largest size of the network's memory, and of the state that it predicts.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws instances of `Model`.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from chaosrecon.testing import strategies
    >>> @settings(deadline=None, max_examples=3)
    ... @given(strategies.lstms(max_cells=4))
    ... def test(model):
    ...     assert set(model.observed) <= set(model.components)
    >>> test()
    """
    cells, size = draw(st.integers(1, max_cells)), draw(st.integers(1, max_components))
    rng, gain = draw(_generators), draw(st.floats(0.5, 4))
    lstm = to_float64(random_lstm(rng, draw(observed_sets(size)), size, cells))
    return Model(
        lstm=jax.tree.map(lambda weight: gain * weight, lstm),
        u0=rng.uniform(-1, 1, 2 * cells),
        scaling=Scaling(rng.normal(size=size), rng.uniform(0.5, 2, size)),
        dt=0.1,
        components=tuple(f"x{i}" for i in range(size)),
        account=FitReport(),
    )


@st.composite
def linear_systems(draw: st.DrawFn, *, max_size: int = 4) -> KnownSpectrum:
    """Linear maps and flows with distinct exponents, and eigenvectors that are not orthogonal.

    They start at the origin, where the state stays finite whatever the exponents are. RK4 gives a
    flow's exponents to about 1e-8.

    Parameters
    ----------
    max_size : int
        The largest number of components.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws instances of `KnownSpectrum`.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from chaosrecon.testing import strategies
    >>> @settings(deadline=None, max_examples=3)
    ... @given(strategies.linear_systems())
    ... def test(known):
    ...     assert len(known.exponents) == known.system.u0.size
    >>> test()
    """
    size, rng = draw(st.integers(1, max_size)), draw(_generators)
    gaps = rng.uniform(0.5, 2, size) / max(size, 4)
    exponents = draw(st.floats(-0.5, 1)) - np.cumsum(gaps)
    left, right = (np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(2))
    basis = left * rng.uniform(0.5, 2, size) @ right
    discrete = draw(st.booleans())
    values = np.exp(exponents) * rng.choice([-1, 1], size) if discrete else exponents
    params, origin = {"matrix": basis * values @ np.linalg.inv(basis)}, np.zeros(size)
    system = Map(_linear, origin, params) if discrete else Flow(_linear, origin, params, dt=0.01)
    return KnownSpectrum(system, exponents)


def _linear(u: Array, p: Params, t: Real) -> Array:
    return p["matrix"] @ u
