"""How long covariant vectors need to forget their arbitrary start, found by trying two starts."""

import numpy as np

from .ginelli import Passes, Point, Segment

#: A spin ends when the two starts give vectors this close; they pass up to the second figure.
AIM, TOLERANCE = 1e-7, 1e-3


def spin_up(
    passes: Passes, start: Point, stages: list[np.ndarray], rng: np.random.Generator
) -> tuple[Point, np.ndarray]:
    """The point at which the orthonormal vectors have settled, and each one's remaining error."""
    other = start._replace(vectors=np.linalg.qr(rng.standard_normal(start.vectors.shape))[0])
    for steps in stages:
        start, other = (_end(passes, point, steps) for point in (start, other))
        if (error := mismatch(start.vectors, other.vectors)).max() < AIM:
            break
    return start, error


def spin_down(
    passes: Passes, end: Point, stages: list[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    """The coefficients at `end`, each one's remaining error, and the steps beyond it they took."""
    k = end.vectors.shape[1]
    segments: list[Segment] = []
    for steps in stages:
        for segment, _, end in passes.forward(end, steps):  # noqa: B007, B020
            segments.append(segment)
        # Both starts go through each segment together, so that it is recomputed only once.
        first, second = np.eye(k), np.triu(rng.standard_normal((k, k)))
        for segment in reversed(segments):
            [(trace, coefficients, _)] = passes.backward([segment], first)
            [(_, others, _)] = passes.backward([segment._replace(trace=trace)], second)
            first, second = coefficients[0], others[0]
        if (error := mismatch(first, second)).max() < AIM:
            break
    return first, error, sum(int(segment.steps.sum()) for segment in segments)


def doubling(first: int, most: int, interval: int) -> list[np.ndarray]:
    """QR intervals for stages that double the total, from `first` steps to about `most`."""
    interval = min(interval, first, most) or 1
    counts, total = [max(1, -(-min(first, most) // interval))], -(-most // interval)
    while (done := sum(counts)) < total:
        counts.append(min(done, total - done))
    return [np.full(count, interval) for count in counts]


def mismatch(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The distance between unit columns, up to their signs."""
    distance = np.minimum(np.linalg.norm(a - b, axis=0), np.linalg.norm(a + b, axis=0))
    return np.nan_to_num(distance, nan=1.0)


def _end(passes: Passes, point: Point, steps: np.ndarray) -> Point:
    for _, _, end in passes.forward(point, steps, keep=False):
        point = end
    return point
