"""Terms that the equations lack, as a short formula.

A term is a coefficient times three factors. Factor 0 is the number 1, the next are the components,
and the last are the user's own functions. Factor −k is the absolute value of factor k. On a ring
the components are those of the five sites about the equation's own, so that one term can serve
every site.
"""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._arrays import Real, Terms
from ...errors import InputError
from ...systems.kinds.equations import Equations, Rule
from ...systems.protocol import System
from ...systems.remaking import replaced
from ...systems.rules.checks import check_function
from ...systems.rules.layout import Layout

#: The `equation` of a term that every site of a ring has.
EVERY = -1
_NEAR = (-2, -1, 0, 1, 2)
#: The most monomials that are offered. A larger state gets those of a lower degree.
_MOST = 350


class Formula(eqx.Module):
    """Each table has a row for each term."""

    equation: np.ndarray
    factors: np.ndarray
    coefficient: np.ndarray
    ring: bool = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True, default=())
    functions: tuple[Callable[..., ArrayLike], ...] = eqx.field(static=True, default=())

    def __call__(self, u: Array, own: Sequence[Array]) -> Array:
        """The sum of the terms in each equation. `own` are the values of the `functions`."""
        return (self.coefficient[:, None] * self.values(u, own)).sum(axis=0)

    def values(self, u: Array, own: Sequence[Array]) -> Array:
        """The terms' values as (term, equation), without their coefficients."""
        parts = [jnp.roll(u, -shift)[None] for shift in _NEAR] if self.ring else [u[:, None]]
        parts = [jnp.ones((1, 1), u.dtype), *parts, *(one.reshape(1, -1) for one in own)]
        width = max(part.shape[1] for part in parts)
        table = jnp.concatenate([jnp.broadcast_to(part, (len(part), width)) for part in parts])
        a, b, c = (table[abs(self.factors[:, i])] for i in range(3))
        c = jnp.where(self.factors[:, 2:] < 0, jnp.abs(c), c)
        equation = self.equation[:, None]
        return jnp.where((equation == EVERY) | (equation == np.arange(len(u))), a * b * c, 0)

    def own(self, equations: Equations, u: Array, t: Real) -> list[Array]:
        """The values of the `functions`, for a flat state of the equations."""
        given = equations.form.unflatten(u), equations._at(equations.params, t), equations._told(t)
        return [jnp.asarray(one(*given), u.dtype) for one in self.functions]

    def only(self, rows: Any, coefficient: np.ndarray) -> "Formula":
        tables = {"equation": self.equation[rows], "factors": self.factors[rows]}
        return dataclasses.replace(self, **tables, coefficient=coefficient)

    def trimmed(self, size: int) -> "Formula":
        """The formula without its zero terms, and without its functions if it then uses none."""
        kept = self.only(self.coefficient != 0, self.coefficient[self.coefficient != 0])
        return (
            kept if kept.is_own(size).any() else dataclasses.replace(kept, names=(), functions=())
        )

    def is_own(self, size: int) -> np.ndarray:
        """Which terms are the user's, for a state of that size."""
        return self.factors.max(axis=1) > (len(_NEAR) if self.ring else size)

    def described(self, components: Sequence[str]) -> list[tuple[str, str]]:
        """Each term's equation and formula, such as ("x", "x*z**2")."""
        found, size = [], len(components)
        for row, factors in zip(self.equation.tolist(), self.factors.tolist(), strict=True):
            names = list(components)
            if row == EVERY:
                names = [f"u[i{shift:+}]" if shift else "u[i]" for shift in _NEAR]
            elif self.ring:
                names = [components[(row + shift) % size] for shift in _NEAR]
            names += self.names
            each = (names[k - 1] if k > 0 else f"abs({names[-k - 1]})" for k in factors if k)
            powers = Counter(each)
            parts = [name if power == 1 else f"{name}**{power}" for name, power in powers.items()]
            found.append(("u[i]" if row == EVERY else components[row], "*".join(parts) or "1"))
        return found

    def labels(self, components: Sequence[str]) -> list[str]:
        return [f"{formula} in {equation}" for equation, formula in self.described(components)]


def dictionary(size: int, ring: bool, own: Terms, single: bool = True) -> Formula:
    """Every term that is offered, with coefficients of zero. `single` allows one equation's own."""
    variables = len(_NEAR) if ring else size
    each = list(itertools.combinations_with_replacement(range(1 + variables), 3))
    users = [(0, 0, 1 + variables + k) for k in range(len(own))]
    # Drag goes as u |u|. A monomial that only imitates another curve is also shown up by it.
    drags = [(0, k, -k) for k in ([1 + _NEAR.index(0)] if ring else range(1, 1 + size))]
    terms = [(EVERY, one) for one in [*each, *drags, *users] if ring]
    for degree in (3, 2, 1, 0) if single else ():
        low = [one for one in each if one.count(0) >= 3 - degree] + users
        if size * len(low) <= _MOST:
            terms += [(row, one) for row in range(size) for one in low + drags * (degree == 3)]
            break
    equation, factors = np.array([t[0] for t in terms], int), np.array([t[1] for t in terms], int)
    tables = equation, factors.reshape(-1, 3), np.zeros(len(terms))
    return Formula(*tables, ring, tuple(own), tuple(own.values()))


def require_terms(terms: object, equations: Any, correction: bool) -> None:
    """Raises InputError unless these are a user's functions that can be added to the equations."""
    if not isinstance(terms, Mapping) or not all(
        isinstance(k, str) and callable(v) for k, v in terms.items()
    ):
        raise InputError(
            'terms is a dict of functions, such as {"drag": lambda u, p, t: u[1] ** 2}.'
        )
    if not (correction and takes_terms(equations)):
        remedy = "Write them as a Flow" if correction else "Leave out correction=False"
        raise InputError(f"No terms can be added to these equations. {remedy}.")
    for name, function in terms.items():
        if name in equations.components or name == "1":
            raise InputError(f"The term {name!r} has the name of a component. Rename it.")
        check_function(
            f"The term {name!r}", function, equations._trial(), [(), equations.form.shape], "iuf"
        )


def takes_terms(equations: Any) -> bool:
    """Whether their solver calls a rule, to which terms or a noise can be added."""
    return hasattr(equations, "rule") and getattr(
        getattr(equations, "solver", None), "calls_rule", True
    )


class _Completed(eqx.Module):
    """A rule with terms added. The user's functions get the present state alone."""

    rule: Rule
    formula: Formula
    form: Layout = eqx.field(static=True)

    def __call__(self, u: Array, *others: object) -> Array:
        flat = self.form.flatten(u)
        own = [jnp.asarray(one(u, *others[-2:]), flat.dtype) for one in self.formula.functions]
        added = self.formula(flat, own).astype(flat.dtype)
        return self.form.unflatten(self.form.flatten(self.rule(u, *others)) + added)


def completed(equations: Any, formula: Formula) -> System:
    if hasattr(equations, "equations"):
        return replaced(equations, equations=completed(equations.equations, formula))
    return replaced(equations, rule=_Completed(equations.rule, formula, equations.form))
