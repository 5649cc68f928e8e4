"""The terms that were kept, as the rule of a Flow or a Map with a parameter for each number."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._arrays import AnyArray, Real, Terms
from ...errors import InputError
from ...systems.instruments.sensors import Sensor
from ...systems.kinds.flow import Flow
from ...systems.kinds.map import Map
from .library import Library


@dataclasses.dataclass(frozen=True)
class Rule:
    library: Library
    #: The entries of the library's vector that are not zero.
    places: tuple[int, ...]
    #: The time in a unit of the rule's third argument: a map is told the number of its step.
    tick: float = 1.0

    __name__ = "discovered"

    @functools.cached_property
    def names(self) -> dict[int, str]:
        """The parameter at each place: c for a coefficient, w for a weight, and an origin."""
        parts, names = self.library.split(np.arange(self.library.length)), {}
        for letter, table in zip(("c", "w", "origin"), parts, strict=False):
            for number, place in enumerate(np.intersect1d(table, self.places).tolist(), 1):
                names[place] = f"{letter}{number}"
                while names[place] in self.library.inputs:
                    names[place] += "_"
        return names

    def __call__(self, u: AnyArray | list[Real], p: Mapping[str, AnyArray], t: Real) -> list[Real]:
        library, vector = self.library, np.zeros(self.library.length, object)
        for place, name in self.names.items():
            vector[place] = p[name]
        parts, inputs = library.split(vector), [p[name] for name in library.inputs]
        origin = np.pad(parts.origin, (0, library.size - library.measured))
        u = [x - zero for x, zero in zip(u, origin, strict=True)]
        values = library.terms(parts.weights, parts.origin, u, inputs, t * self.tick, jnp)
        rows = (zip(row, values, strict=True) for row in parts.coefficients)
        return [
            sum(c * value for c, value in row if not isinstance(c, int)) + 0 * u[0] for row in rows
        ]

    def system(
        self,
        numbers: np.ndarray | dict[int, float],
        u0: np.ndarray,
        components: list[str],
        dt: float,
        t0: float | None,
        shapes: object = None,
    ) -> Flow | Map:
        """`numbers` has a value at each of the places. `shapes` are the inputs as a dict."""
        params = {name: float(numbers[place]) for place, name in self.names.items()}
        sensors = {name: Sensor() for name in components[: self.library.measured]}
        settings: Any = {
            "components": components,
            "sensors": sensors,
            "inputs": shapes or self.library.inputs,
        }
        return (Map if self.library.discrete else Flow)(self, u0, params, dt=dt, t0=t0, **settings)

    def saved(self) -> dict[str, object]:
        """The rule as plain data. A user's term is code, so only its name is kept."""
        library = self.library._replace(own=tuple(name for name, _ in self.library.own))  # type: ignore[misc]
        return {"library": library._asdict(), "places": self.places, "tick": self.tick}

    @classmethod
    def loaded(cls, saved: dict[str, Any], terms: Terms) -> "Rule":
        fields: Any = {
            k: tuple(v) if isinstance(v, list) else v for k, v in saved["library"].items()
        }
        if missing := [name for name in fields["own"] if name not in terms]:
            raise InputError(f"These equations need the term {missing[0]!r}. Give it, as terms=.")
        own = tuple((name, terms[name]) for name in fields["own"])
        return cls(Library(**fields | {"own": own}), tuple(saved["places"]), saved["tick"])
