"""What the verbs ask of a network that is fed its own output."""

import abc
import math
from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arrays import Real
from ..stability.checks.verdict import Estimate
from ..systems.parts import Origin
from ..systems.protocol import State, System
from .verdict.evidence import NetworkEvidence
from .verdict.learned import pool
from .verdict.runs import pooled_spectrum


class Habits(NamedTuple):
    """How a network reads a record. Lengths count its own steps."""

    #: The steps that a blank memory needs to find the state, and those read before a forecast.
    warmup: int
    history: int
    #: The samples in a step of the data that it learned from, and the longest gap to bridge.
    thin: int = 1
    bridge: int = 0
    #: The middle of each input's usual range, and the distance from it that is far outside.
    usual: tuple[Real, Real] = (0.0, math.inf)
    lyapunov_time: float = math.nan


class Network(System):
    """The state is a memory. Once that has read one sample, `physical` predicts the next."""

    #: Whether `u0` is known to lie on its attractor.
    _on_attractor = False

    @property
    @abc.abstractmethod
    def _evidence(self) -> NetworkEvidence: ...

    @property
    @abc.abstractmethod
    def _modes(self) -> int:
        """How many exponents are worth computing by default."""

    @property
    def _origin(self) -> Origin:
        return Origin(True, True, self._modes, partial(pooled_spectrum, self), self._verdict)

    def _verdict(self, estimate: Estimate) -> Estimate:
        return pool(self, [estimate])._replace(changed=estimate.changed)

    @property
    @abc.abstractmethod
    def observed(self) -> tuple[str, ...]:
        """The components that it reads."""

    @abc.abstractmethod
    def _read(self, u: State, y: Array) -> State:
        """The memory after it has read the observed components `y`."""

    @property
    @abc.abstractmethod
    def _habits(self) -> Habits: ...

    @property
    def _blank(self) -> np.ndarray:
        """The memory with which it begins to read."""
        return self.u0

    @property
    def _bare(self) -> Self:
        """The network without its report, so that networks of one shape share a program."""
        return self

    def _suited_to(self, inputs: np.ndarray) -> Self:
        """The network with the habits that it shows on these inputs, and not on its own run."""
        return self

    def _or_own(self, u: State, y: Array) -> Array:
        """The readings, with the network's own prediction in any gap."""
        return jnp.where(jnp.isnan(y), self.physical(u)[self._fed], y)

    @property
    def _fed(self) -> np.ndarray:
        return np.array([self.components.index(name) for name in self.observed])
