"""Numbers that stand for a missing value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.sampling import Where
from ...errors import DivergenceError, InputError, warn

#: Numbers that recorders write in place of a missing value.
_SENTINELS = (-99.99, -999, -999.9, -999.99, -9999, -99999, 9999, 99999, 1e20, 9.96921e36)
#: By the SCPI standard, instruments write these for an overload and for no reading.
_SCPI = (9.9e37, -9.9e37, 9.91e37)


def mark_gaps(values: np.ndarray, label: str, marks: Sequence[str], where: Where) -> np.ndarray:
    """A column as floats, with NaN for the user's `marks` and for a recorder's."""
    column = np.asarray(values, dtype=float)
    if marks:
        stated = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna().to_numpy()
        column = np.where(np.isin(column, [*stated, *stated.astype(np.float32)]), np.nan, column)
    if (
        np.fmax.reduce(np.abs(column)) > 9e37
        and (codes := np.isclose(column[:, None], _SCPI).any(axis=1)).any()
    ):
        place = where(int(codes.argmax()))
        warn(
            f"Column {label!r} has an instrument's overload code, first at {place}. It marks a gap."
        )
        column = np.where(codes, np.nan, column)
    extremes = {np.fmin.reduce(column), np.fmax.reduce(column)}
    if np.isinf(list(extremes)).any():
        row = int(np.isinf(column).argmax())
        raise DivergenceError(
            f"Column {label!r} is infinite at {where(row)}. Mend it, or mark it as a gap with "
            f"missing= (--missing {column[row]})."
        )
    if np.isnan(list(extremes)).any():
        raise InputError(f"Column {label!r} is empty. Pick others with columns= (--columns).")
    for extreme in extremes:
        if np.isclose(extreme, _SENTINELS, rtol=1e-6).any():
            rest = column[(column != extreme) & ~np.isnan(column)]
            if rest.size and np.abs(rest - extreme).min() > 2 * np.ptp(rest) > 0:
                warn(
                    f"Column {label!r} has {extreme:g}, far from its other values, first at "
                    f"{where(int((column == extreme).argmax()))}. It was taken to mark a gap."
                )
                column = np.where(column == extreme, np.nan, column)
    return column
