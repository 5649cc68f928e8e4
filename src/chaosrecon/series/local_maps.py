"""Lyapunov exponents straight from a record, as a witness that shares no bias with a network.

With X(t) = [x(t), x(t − τ), …] the delay vector, a polynomial f is fitted by least squares to the
near neighbours of each X(t), so that x(t + τ) ≈ f(X(t)). Its slopes make the Jacobian J(t), and

    J(t) Q(t) = Q(t + τ) R(t),        λᵢ = Σ log R(t)ᵢᵢ / T

(Sano and Sawada 1985; Eckmann et al. 1986). Noise flattens the slopes. So the measurements y are
first moved onto a nearby orbit x of the maps (Kostelich and Yorke 1988): Gauss-Newton steps on

    Σ |y(t) − x(t)|² + w Σ |x(t + τ) − f(X(t))|²

take turns with new fits of f, while w grows. This can make an orbit out of a record that noise
drives, so the result may correct a network's λ1, but is no proof of chaos by itself.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.spatial import KDTree

from .embedding import delay_vectors
from .uncertainty import standard_error

#: The most coordinates in which neighbours are still near, and the most and fewest states to use.
_COORDINATES, _STATES, _FEWEST = 5, 10_000, 500
#: A further delay is taken if it cuts the error of the maps to this share.
_GAIN = 0.8
#: The weight w at each step of the cleaning.
_WEIGHTS = (3, 10, 30, 30, 100, 100, 100, 100, 100, 100)
#: A record is cleaned if the maps miss it by more than this, in standard deviations.
_CLEAN = 0.003
#: Maps are unreliable if they leave more noise than this, or if their λ1 moves by this share
#: between the ways of fitting them.
_NOISIEST, _MAP_SPREAD, _FLOW_SPREAD = 0.2, 0.08, 0.03


class LocalMaps(NamedTuple):
    """Exponents from maps fitted between near neighbours in the record, with no network."""

    exponent: tuple[float, ...] = ()
    stderr: tuple[float, ...] = ()
    #: The delays in the embedding, and the time between them.
    delays: int = 0
    lag: float = math.nan
    #: How far the record lies from an orbit of the maps, in standard deviations.
    noise: float = math.nan
    #: Whether the record is that of a flow, and not of a map.
    flow: bool = True
    #: Whether the maps explain the record, and agree on λ1 however they are fitted.
    reliable: bool = False
    #: The factor by which the last delay cut the maps' error. One that only averages noise gains
    #: little, and adds a negative exponent that the system does not have.
    gain: float = 1.0


class Fit(NamedTuple):
    """The maps at the rows t: x(t + τ) − f(X(t)), and ∂f/∂X as (row, channel, coordinate)."""

    rows: np.ndarray
    miss: np.ndarray
    slopes: np.ndarray


class Spectrum(NamedTuple):
    """Exponents for each step τ, and the record's distance from an orbit of the maps."""

    exponent: np.ndarray
    stderr: np.ndarray
    noise: float


def local_maps(values: np.ndarray, scale: float, dt: float) -> LocalMaps:
    """The exponents of `values(sample, channel)`, whose `time_scale` is `scale` samples of `dt`.

    NaN is a gap. The result is empty if there are too many channels, or too few samples.
    """
    every = max(1, int(scale / 3))
    lag, y = max(1, int(0.8 * scale / every)), values[::every]
    y = y[np.isfinite(y).all(axis=1).argmax() :][:_STATES]
    most = _COORDINATES // y.shape[1]
    if not most or len(delay_vectors(y, most + 2, lag)[1]) < _FEWEST or not np.nanstd(y, 0).all():
        return LocalMaps()
    y = (y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0)
    errors = _forecast_errors(y, most, lag)
    # We take the fewest delays that forecast about as well as any number does.
    delays = int((_GAIN * errors <= max(errors.min(), 1e-5)).argmax()) + 1
    error = float(errors[delays - 1])
    costly, half = delays * y.shape[1] > 2 and error >= _CLEAN, y[: _STATES // 2]
    y = half if costly and len(delay_vectors(half, most + 2, lag)[1]) >= _FEWEST else y
    bent, longer = (_spectrum(y, count, lag, 2, error) for count in (delays, delays + 1))
    # Noise can hide the need for a delay, until the record has to be made an orbit without it.
    while delays < most and error > _CLEAN and longer.noise < 0.9 * bent.noise:
        delays, bent, longer = delays + 1, longer, _spectrum(y, delays + 2, lag, 2, error)
    # Linear maps on few neighbours follow a kink best, and quadratic ones a bend.
    straight = _spectrum(y, delays, lag, 1, error)
    sound = [straight, bent] if error < _CLEAN or straight.noise < 1.15 * bent.noise else [bent]

    exponent = np.mean([one.exponent for one in sound], axis=0)
    spread = np.abs(straight.exponent - bent.exponent) / np.sqrt(2)
    # A delay too many adds an exponent of its own, so that fit speaks for λ1 only.
    spread[0] = np.std([one.exponent[0] for one in (*sound, longer)], ddof=1)
    # A flow has a zero exponent, and layers so thin that these maps do far worse on it.
    flow = lag * every > 1 or (np.abs(exponent[1:]) < 0.2 * exponent[0]).any()
    explained = bent.noise < min(_NOISIEST, max(error, _CLEAN))
    reliable = explained and spread[0] < (_FLOW_SPREAD if flow else _MAP_SPREAD) * exponent[0]
    interval = lag * every * dt
    return LocalMaps(
        tuple((exponent / interval).tolist()),
        tuple((np.hypot(bent.stderr, spread) / interval).tolist()),
        delays,
        interval,
        bent.noise,
        bool(flow),
        bool(reliable),
        float(np.r_[1, errors][delays - 1] / (errors[delays - 1] + 1e-12)),
    )


def _spectrum(y: np.ndarray, delays: int, lag: int, degree: int, error: float) -> Spectrum:
    """The spectrum from maps of one kind, on a record that the best maps miss by `error`."""
    terms = _terms(delays * y.shape[1], degree)
    if error < _CLEAN:
        fit = _fit(y, delays, lag, 2 * terms + 6, degree)
        return Spectrum(*_exponents(fit, lag), _typical(fit.miss))
    # Neighbours that lie within the noise say nothing of a slope.
    states = delay_vectors(y, delays, lag)[0]
    within = KDTree(states).query_ball_point(states[::20], error / 2, return_length=True)
    near = int(np.clip(np.median(within), 30 * degree + 2 * terms, 150))
    x = _cleaned(y, delays, lag, near, degree)
    noise = float(np.sqrt(np.nanmean((y - x) ** 2)))
    return Spectrum(*_exponents(_fit(x, delays, lag, near, degree), lag), noise)


def _forecast_errors(y: np.ndarray, most: int, lag: int) -> np.ndarray:
    """How far quadratic maps miss the record, for each number of delays from 1 to `most`."""
    return np.array([
        _typical(_fit(y, delays, lag, 30 + 2 * _terms(delays * y.shape[1], 2), 2, 1500).miss)
        for delays in range(1, most + 1)
    ])  # fmt: skip


def _terms(coordinates: int, degree: int) -> int:
    return 1 + coordinates + (degree - 1) * coordinates * (coordinates + 1) // 2


def _typical(miss: np.ndarray) -> float:
    """The standard deviation of Gaussian errors, from their median, which outliers do not move."""
    return float(1.4826 * np.median(np.abs(miss)))


def _fit(
    x: np.ndarray, delays: int, lag: int, near: int, degree: int, most: int | None = None
) -> Fit:
    """A map for each state, or for `most` of them, from `near` neighbours other than itself."""
    vectors, rows = delay_vectors(x, delays + 1, lag)
    ahead, states = np.split(vectors, [x.shape[1]], axis=1)
    picked = np.arange(0, len(rows), len(rows) // (most or len(rows)) or 1)
    tree, (i, j) = KDTree(states), np.triu_indices(states.shape[1] * (degree - 1))
    # The attractor may be flat in some direction, in which the neighbours then fix no slope.
    ridge = near * np.diag(np.r_[0, np.full(_terms(states.shape[1], degree) - 1, 1e-6)])
    misses, slopes = [], []
    for some in np.array_split(picked, 1 + len(picked) // 500):
        distance, index = tree.query(states[some], near + 1)
        # Among equal states, as a converter's rounding makes, the state itself need not be first.
        index = np.where(index == some[:, None], index[:, :1], index)[:, 1:]
        radius = distance[:, -1, None, None] + 1e-9
        offset = (states[index] - states[some, None]) / radius
        design = np.dstack([np.ones(index.shape), offset, offset[..., i] * offset[..., j]])
        transposed = design.swapaxes(1, 2)
        weights = np.linalg.solve(transposed @ design + ridge, transposed @ ahead[index])
        misses.append(ahead[some] - weights[:, 0])
        slopes.append((weights[:, 1 : 1 + states.shape[1]] / radius).swapaxes(1, 2))
    return Fit(rows[picked] - lag, np.concatenate(misses), np.concatenate(slopes))


def _cleaned(y: np.ndarray, delays: int, lag: int, near: int, degree: int) -> np.ndarray:
    """The orbit of the maps that lies nearest to `y`."""
    x, channels, first = y, y.shape[1], 0.0
    for w in _WEIGHTS:
        rows, miss, slopes = _fit(x, delays, lag, near, degree)
        first = first or _typical(miss)
        # Row (t, channel) of A is the derivative of that miss by x, flattened.
        past = (rows[:, None] - lag * np.arange(delays))[..., None] * channels + np.arange(channels)
        past = np.broadcast_to(past.reshape(len(rows), 1, -1), slopes.shape)
        own = ((rows[:, None] + lag) * channels + np.arange(channels))[..., None]
        entries, columns = np.dstack([np.ones(own.shape), -slopes]), np.dstack([own, past])
        edges = np.arange(0, entries.size + 1, entries.shape[-1])
        A = sparse.csr_array((entries.ravel(), columns.ravel(), edges), (miss.size, y.size))
        # Cauchy's weights keep a map that was badly fitted from dragging the orbit with it.
        weight = w / (1 + (miss.ravel() / (3 * _typical(miss) + first / 2 + 1e-12)) ** 2)
        normal = A.T @ (A * weight[:, None])
        bands = np.array([
            np.pad(normal.diagonal(-k), (0, k)) + (k == 0)
            for k in range((delays * lag + 1) * channels)
        ])  # fmt: skip
        gradient = np.nan_to_num(y - x).ravel() - A.T @ (weight * miss.ravel())
        try:
            x = x + solveh_banded(bands, gradient, lower=True).reshape(x.shape)
        except np.linalg.LinAlgError:
            # States that all but coincide, as in a signal of few levels, have no finite slope.
            break
    return x


def _exponents(fit: Fit, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The exponents for each step of `lag` rows, and their standard errors."""
    slopes = fit.slopes[fit.rows % lag == np.bincount(fit.rows % lag).argmax()]
    size = slopes.shape[-1]
    Q, growth = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0], []
    for top in slopes:
        Q, R = np.linalg.qr(np.vstack([top @ Q, Q])[:size])
        growth.append(np.abs(R.diagonal()))
    blocks = np.array_split(np.log(np.maximum(growth[len(growth) // 100 :], 1e-9)), 32)
    sums, spans = np.array([b.sum(axis=0) for b in blocks]), np.array([len(b) for b in blocks])
    return sums.sum(axis=0) / spans.sum(), standard_error(sums, spans)
