"""Where a system's components are."""

import dataclasses
from typing import Any

import numpy as np

from ...data.grids import AXES
from ...errors import InputError
from ..rules.layout import Layout


@dataclasses.dataclass(frozen=True)
class Space:
    """All compare equal. No kernel reads one, so other positions must not be another program."""

    #: (component, axis); and each axis's period, which is infinite if it does not wrap round.
    positions: np.ndarray = dataclasses.field(compare=False)
    periods: np.ndarray = dataclasses.field(compare=False)
    #: The field that each component is a value of, unless it is one field on a line.
    fields: np.ndarray | None = dataclasses.field(compare=False, default=None)

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        names = ("position",) if len(self.periods) == 1 else AXES
        found = dict(zip(names, self.positions.T, strict=False))
        return found if self.fields is None else {"field": self.fields, **found}

    @property
    def extent(self) -> np.ndarray:
        """The length of each axis. A site at an end has as much room as any other."""
        counts = np.array([len(np.unique(axis)) for axis in self.positions.T])
        own = np.ptp(self.positions, axis=0) * counts / np.maximum(counts - 1, 1)
        return np.where(np.isfinite(self.periods), self.periods, own)

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Between positions, by the short way round."""
        gap = np.abs(a - b) % self.periods
        return np.linalg.norm(np.minimum(gap, self.periods - gap), axis=-1)


def lattice(form: Layout, periods: Any = None, names: tuple[str, ...] = ()) -> Space:
    """Even points on the last axes of a state; by default on all, a unit apart and wrapping."""
    periods = np.array(form.shape if periods is None else periods, float)
    shape = form.shape[len(form.shape) - len(periods) :]
    index = np.indices(form.shape).reshape(len(form.shape), -1).T.repeat(1 + form.complex, axis=0)
    fields = None
    if names and (len(form.shape) > 1 or form.complex):
        fields = np.array(names)[index[:, 0] * (len(names) > 1)]
        parts = np.resize(["_re", "_im"] if form.complex else "", len(index))
        fields = np.char.add(fields, parts)
    return Space(index[:, len(form.shape) - len(shape) :] * (periods / shape), periods, fields)


def as_space(positions: object, periods: object, form: Layout) -> Space | None:
    """The space that the keywords of a `Flow` or a `Map` describe."""
    if positions is None:
        if periods is not None:
            raise InputError("periods needs positions. Give the position of each component too.")
        return None
    count = form.size // (1 + form.complex)
    try:
        places = np.array(positions, float).reshape(count, -1)
        each = [np.inf if one is None else one for one in np.ravel(np.array(periods, object))]
        lengths = np.broadcast_to(np.array(each, float), places.shape[1])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"positions needs a number, or a row of numbers, for each of the {count:,} entries of "
            "u0; and periods one number, or one for each axis."
        ) from error
    if not (1 <= places.shape[1] <= len(AXES) and np.isfinite(places).all() and lengths.min() > 0):
        raise InputError("positions must be finite, along 1 to 3 axes, and periods above zero.")
    return Space(places.repeat(1 + form.complex, axis=0), lengths)
