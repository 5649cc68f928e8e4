"""The likelihood of a library's equations, from an extended filter on stretches side by side.

A search needs tens of thousands of passes, most of them with poor equations. Side by side, a pass
takes under a millisecond, and a lost track spoils one stretch alone. Variables are in standard
deviations, and a flow's time is in radians of the motion.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from ..._arrays import AnyArray
from ..._precision import precision
from ...errors import InputError
from ..inference import priors
from ..inference.likelihood import Innovations, Likelihood, tempered
from ..inference.unknowns import Candidate, Unknown
from .filter import Pass, kernel_of
from .library import Library
from .samples import LEAST_NOISE, Samples

#: The rows in which a filter finds the state, before its readings count.
_LEAD = 25
#: The fewest rows in a stretch, and the most stretches.
_ROWS, _STRETCHES = 120, 32
#: The variance of a first state that is taken over from the stretch before.
_HANDED = 0.03
#: The solver's step is halved only while a row takes this many steps or fewer.
_FINEST = 6
LEAST_PUSH = 1e-4


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Stretched(Likelihood):
    library: Library
    samples: Samples
    #: The solver's steps from one row to the next.
    steps: int
    #: The first state of each stretch, as (variable, stretch), where that is known.
    first: np.ndarray | None = None
    #: A gain in log likelihood that is not worth another step.
    enough: float = 0.5

    width = 16

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """The samples' rows as (row, stretch). Each stretch overlaps the end of the one before."""
        count = int(np.clip(len(self.samples.y) // _ROWS, 2, _STRETCHES))
        length = (len(self.samples.y) - _LEAD) // count
        return np.arange(_LEAD + length)[:, None] + length * np.arange(count)

    @functools.cached_property
    def settled(self) -> np.ndarray:
        """The rows of the samples that count: all but those just after a start."""
        starts = np.append(True, self.samples.span[:-1] == 0)
        rows = np.arange(len(starts))
        since = rows - np.maximum.accumulate(starts * rows)
        return ((since >= _LEAD / 2) & (rows >= _LEAD))[: self.rows.max() + 1]

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The places of the readings that count in a `Pass`'s flat table, in the order of time."""
        (length, count), columns = self.rows.shape, self.library.measured
        places = self.joined(np.arange(length * columns * count).reshape(length, columns, count))
        return places[self.settled[:, None] & ~np.isnan(self.samples.y[: len(places)])]

    def joined(self, table: AnyArray) -> np.ndarray:
        """A table of a `Pass` with its stretches joined, so that it has a row for each sample."""
        table = np.moveaxis(np.asarray(table), -1, 0)
        return np.concatenate([table[0, :_LEAD], *table[:, _LEAD:]])

    @functools.cached_property
    def unit(self) -> np.ndarray:
        """The unit of each variable. A hidden one takes that of the first column."""
        hidden = self.library.size - self.library.measured
        return np.append(self.samples.unit, [self.samples.unit[0]] * hidden)

    @property
    def pace(self) -> float:
        """The unit of time. A map's is its step."""
        return self.samples.interval if self.library.discrete else self.samples.pace

    @property
    def tick(self) -> float:
        """The time that a rule's third argument counts in: a map counts its steps."""
        return self.samples.interval if self.library.discrete else 1.0

    @functools.cached_property
    def term_unit(self) -> np.ndarray:
        library, samples = self.library, self.samples
        units = np.append(self.unit, samples.input_unit)
        factors = np.array([1 if f else units[j] for j, f in library.factors])
        found = np.ones(library.width)
        found[: len(library.products)] = [factors[list(one)].prod() for one in library.products]
        whole = ~np.isnan(samples.y).any(axis=1)
        readings, inputs = samples.y[whole] * samples.unit, samples.inputs[whole, 0]
        for i, (name, function) in enumerate(library.own, library.width - len(library.own)):
            with precision(64):
                values = library.applied(function, readings.T, inputs.T, samples.time[whole])
            found[i] = np.sqrt(np.mean(np.square(values))) if whole.any() else 1
            if not 0 < found[i] < np.inf:
                raise InputError(
                    f"The term {name!r} is zero throughout, or not finite at some of the readings. "
                    "Change it, so that it has a value wherever their noise may reach."
                )
        return found

    @functools.cached_property
    def entry_unit(self) -> np.ndarray:
        """What takes each entry of a vector to the record's own units."""
        parts = self.library.split(found := np.ones(self.library.length))
        rate = self.unit / (1 if self.library.discrete else self.pace)
        parts.coefficients[:] = rate[:, None] / self.term_unit
        parts.weights[:, 1:] = 1 / np.append(self.unit, self.pace)
        parts.origin[:] = self.samples.unit
        return found

    def numbers(self, vector: np.ndarray) -> np.ndarray:
        """The entries of a vector, converted to the record's own units."""
        weights = self.library.split(numbers := vector * self.entry_unit).weights
        weights[..., 0] -= weights[..., -1] * self.samples.epoch
        return numbers

    def terms(
        self, vectors: np.ndarray, states: np.ndarray, rows: np.ndarray | slice | int
    ) -> np.ndarray:
        """The terms as (…, row, term), for vectors (…, entry) and states (…, row, variable)."""
        parts, u = self.library.split(self.numbers(vectors)), np.moveaxis(states * self.unit, -1, 0)
        weights = np.moveaxis(parts.weights, (-2, -1), (0, 1))[..., None]
        given = self.samples.inputs[rows, 0].T, self.samples.time[rows]
        with precision(64):
            values = self.library.terms(
                weights, np.moveaxis(parts.origin, -1, 0)[..., None], u, *given, np
            )
        return np.stack(np.broadcast_arrays(*values, u[0])[:-1], axis=-1) / self.term_unit

    @functools.cached_property
    def _given(self) -> Any:
        samples, rows, handed = self.samples, self.rows, self.first is not None
        tables = samples.y, samples.time, samples.span, samples.inputs
        first = self.first if handed else np.zeros((self.library.size, rows.shape[1]))
        # The first stretch has none before it.
        variance = np.where(handed & (rows[0] > 0), _HANDED, 1.0)
        others = self.unit, np.array(self.pace), np.array(self.steps), first, variance
        # An empty table would keep the filter from being one kernel.
        table = [np.moveaxis(one[rows], 1, -1) if one.size else () for one in tables]
        with precision(64):
            return jax.device_put((table, *others))

    def run(self, vectors: np.ndarray) -> Pass:
        """Filters up to `width` vectors. The states and alarms are those of the last one."""
        numbers = np.resize(self.numbers(vectors), (self.width, vectors.shape[1]))
        self.report(len(vectors) * self.rows.size * self.steps)
        with precision(64):
            return kernel_of(self.library)(numbers, np.array(len(vectors)), *self._given)

    def innovations(self, vectors: np.ndarray) -> Innovations:
        found = np.empty((2, len(vectors), len(self.counted)))
        for start in range(0, len(vectors), self.width):
            some = slice(start, start + self.width)
            for table, rows in zip(self.run(vectors[some]), found[:, some], strict=False):
                rows[:] = np.asarray(table).reshape(self.width, -1)[: len(rows), self.counted]
        return Innovations(found[0], found[1], self.density(vectors[0], *found))

    def changes(self, vector: np.ndarray, nudged: np.ndarray, here: Innovations) -> np.ndarray:
        return tempered(super().changes(vector, nudged, here), 0.05)

    def tolerance(self, vector: np.ndarray) -> float:
        return self.enough

    @property
    def noises(self) -> set[int]:
        return set(range(self.library.length)[-self.library.measured - 1 :])

    def states(self, vector: np.ndarray) -> np.ndarray:
        return self.joined(self.run(vector[None]).states)

    def physical(self, vector: np.ndarray) -> np.ndarray:
        """The `states` in the record's units."""
        origin = self.library.split(vector).origin
        return (self.states(vector) + np.pad(origin, (0, len(self.unit) - len(origin)))) * self.unit

    def started(self, states: np.ndarray) -> "Stretched":
        """The model with each stretch begun from the state that is given for its first row."""
        return self.but(first=states[self.rows[0]].T)

    def relayed(self, vector: np.ndarray, times: int = 2) -> "Stretched":
        """Each stretch begins where the one before ended, so a state once found is kept."""
        model = self.started(self.states(vector))
        return model.relayed(vector, times - 1) if times > 1 else model

    def refined(self, vector: np.ndarray, allowed: float) -> "Stretched":
        """The model with its step halved until the innovations' squared change is `allowed`."""
        if self.library.discrete or self.steps > _FINEST:
            return self
        finer = self.but(steps=2 * self.steps)
        change = np.subtract(*(one.innovations(vector[None]).white[0] for one in (self, finer)))
        return (
            finer.refined(vector, allowed) if np.minimum(change**2, 0.1).sum() > allowed else self
        )

    def alarm(self, vector: np.ndarray) -> float:
        """The variance that outliers add in a unit of time, in all but the worst stretches."""
        return float(
            np.quantile(np.asarray(self.run(vector[None]).alarm)[_LEAD:].mean(axis=0), 0.7)
        )

    def candidate(
        self, vector: np.ndarray, free: np.ndarray, width: float | np.ndarray, noisy: bool = True
    ) -> Candidate:
        """The `free` entries have priors of that `width`. The noises are free if `noisy`."""
        widths, places = np.broadcast_to(width, len(vector)), sorted(self.noises)
        # An origin may be anywhere, so its prior is about where it is.
        self.library.split(centres := 0 * vector).origin[:] = self.library.split(vector).origin
        each = [Unknown(int(i), priors.normal(centres[i], widths[i])) for i in np.flatnonzero(free)]
        levels = [priors.positive(0.05, least=LEAST_NOISE / 2)] * self.library.measured
        levels += [priors.positive(3e-3, least=LEAST_PUSH)]
        return Candidate(vector, (*each, *(map(Unknown, places, levels) if noisy else ())))
