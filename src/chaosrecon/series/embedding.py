"""Delay coordinates: the recent past of a record, standing in for its state (Takens 1981)."""

import numpy as np


def delay_vectors(values: np.ndarray, delays: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The vectors [y(t), y(t − lag), …] of `values(sample, channel)` without NaN, and each t."""
    offsets, whole = lag * np.arange(delays), np.isfinite(values).all(axis=1)
    rows = np.arange(offsets[-1], len(values))
    rows = rows[whole[rows[:, None] - offsets].all(axis=1)]
    return values[rows[:, None] - offsets].reshape(len(rows), delays * values.shape[1]), rows
