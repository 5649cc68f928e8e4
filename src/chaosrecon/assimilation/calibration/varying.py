"""The course of each parameter that drifts, or differs from one recording to the next."""

import numpy as np

from ..filters.passes import smoothed
from ..inference.anchored import Anchored
from ..inference.model import Model
from ..inference.posing import Request
from ..inference.posterior import Posterior, spread
from ..inference.tracked import Tracked
from ..model import drifts_of

#: The draws of a short record that are followed.
_FOLLOWED = 63


def varying(model: Model, posterior: Posterior, request: Request) -> dict[str, np.ndarray]:
    """For each, rows of a recording's number, a time (NaN for all of it), a value and its error."""
    best, places, found = posterior.estimate, model.places, {}
    for name, at in places.each.items():
        errors = spread(posterior.drawn(at), best[at])
        found[name] = np.column_stack(
            [np.arange(len(at)), np.full(len(at), np.nan), best[at], errors]
        )
    drifts, parts = list(drifts_of(model.placed(best).system)), []
    for number, one in enumerate(model.recordings if drifts else ()):
        vectors = best[None]
        if isinstance(model, Anchored):
            vectors = posterior.vectors(_FOLLOWED)
            mean, variance = model.smoothed(vectors, number)
        else:
            assert isinstance(model, Tracked)
            pieces = [
                piece[1:] for piece in smoothed(model.filter(best, number), one, model.report)
            ]
            mean, variance = (np.concatenate(each)[None] for each in zip(*pieces, strict=True))
        entries = list(drifts_of(model.structure(vectors).system))
        rows = np.flatnonzero(np.diff(one.time, append=np.inf) > 0)
        for name in drifts:
            entry, reach = entries.index(name) - len(entries), vectors[:, places.drifts[name][:1]]
            values = vectors[:, [places.params[name]]] + reach * mean[:, rows, entry]
            error = np.sqrt(
                values.var(axis=0) + np.mean(reach**2 * np.abs(variance[:, rows, entry]), axis=0)
            )
            parts.append(
                (name, np.column_stack([0 * rows + number, one.time[rows], values[0], error]))
            )
    return found | {name: np.vstack([part for k, part in parts if k == name]) for name in drifts}
