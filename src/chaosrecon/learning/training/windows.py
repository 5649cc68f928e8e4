"""Stretches of a record, drawn at random. Only one batch of them is copied out at a time."""

from typing import NamedTuple

import numpy as np

from ...data.record import TrainingData
from ...data.timescales import runs


class Scaling(NamedTuple):
    """The network sees (x − mean) / scale, for each component."""

    mean: np.ndarray
    scale: np.ndarray

    def pick(self, positions: tuple[int, ...]) -> "Scaling":
        return Scaling(self.mean[list(positions)], self.scale[list(positions)])

    def normalise(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.mean) / self.scale).astype(np.float32)


class Batch(NamedTuple):
    """Normalised stretches, (time, row, ...). A target that is not known is NaN."""

    inputs: np.ndarray
    targets: np.ndarray
    time: np.ndarray


def starts(mask: np.ndarray, span: int) -> np.ndarray:
    """Every row at which `span` rows on end lie within `mask`."""
    pieces = [np.arange(start, stop - span + 1) for start, stop in runs(mask)]
    return np.concatenate([np.zeros(0, int), *pieces])


def evenly(first: np.ndarray, count: int) -> np.ndarray:
    """`count` of the rows `first`, evenly spread. If there are too few, some come twice."""
    return first[np.linspace(0, len(first) - 1, count).astype(int)]


def longest_span(mask: np.ndarray) -> int:
    """The longest stretch that still lets most of `mask` be drawn, and drawn evenly."""
    lengths = np.sort(np.diff(runs(mask))[:, 0])
    if not lengths.size:
        return 0
    return int(lengths[np.searchsorted(np.cumsum(lengths), 0.3 * lengths.sum())])


def start_weights(record: TrainingData, first: np.ndarray, span: int) -> np.ndarray:
    """Cumulative odds for `first`. Three draws in four go by the labels that a stretch holds."""
    held = np.concatenate([[0], np.cumsum(record.has_label)])
    labelled = (held[first + span] - held[first]).astype(float)
    odds = np.cumsum(1 / len(first) + 3 * labelled / max(labelled.sum(), 1))
    return odds / odds[-1]


def gather(
    record: TrainingData,
    first: np.ndarray,
    length: int,
    thin: int,
    scaling: Scaling,
    components: tuple[str, ...],
) -> Batch:
    """`length` samples, `thin` apart, from each of the rows `first`."""
    rows = first + thin * np.arange(length)[:, None]
    observed = tuple(map(components.index, record.observed))
    targets = np.full((*rows.shape, len(components)), np.nan)
    targets[..., observed] = record.measured[rows]
    if record.labels is not None:
        columns = list(map(components.index, record.labelled))
        labels = record.labels[rows]
        targets[..., columns] = np.where(np.isnan(labels), targets[..., columns], labels)
    inputs = scaling.pick(observed).normalise(record.inputs[rows])
    return Batch(inputs, scaling.normalise(targets), record.time[rows].astype(np.float32))


def grouped(batches: list[Batch], groups: int) -> Batch:
    """The rows dealt out into (time, group, row, ...), each group with its share of each batch."""

    def deal(array: np.ndarray) -> np.ndarray:
        return array.reshape(len(array), groups, -1, *array.shape[2:])

    parts = zip(*batches, strict=True)
    return Batch(*(np.concatenate([deal(array) for array in part], axis=2) for part in parts))
