"""Names for modes and subspaces, and the angles between them."""

import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..._checks import count
from ...errors import InputError

Modes = tuple[int, ...]
#: One side of a pair as a user gives it: a mode, several modes, or the name of a subspace.
Side = int | Sequence[int] | str
Split = Mapping[str, Sequence[int]]
SUBSPACES = ("unstable", "neutral", "stable")


def split(exponent: np.ndarray, zero: np.ndarray, neutral: int | None = None) -> np.ndarray:
    """Each mode's subspace. `neutral` takes that many exponents nearest zero for the zeros."""
    if neutral is not None:
        if count("neutral", neutral, least=0) > len(exponent):
            raise InputError(f"neutral = {neutral}, but there are {len(exponent)} modes. Lower it.")
        zero = np.abs(exponent).argsort().argsort() < neutral
    between = np.logical_or.accumulate(zero) & np.logical_or.accumulate(zero[::-1])[::-1]
    return np.where(between, "neutral", np.where(exponent > 0, "unstable", "stable"))


def members(names: np.ndarray) -> dict[str, list[int]]:
    """The modes of each subspace, from each mode's subspace."""
    return {name: (np.flatnonzero(names == name) + 1).tolist() for name in SUBSPACES}


def expanded(pairs: object, k: int) -> list[tuple[Side, Side]]:
    """`pairs` as a checked list of (a, b), with its shorthands written out."""
    shorthands: dict[str, list[tuple[Side, Side]]] = {
        "subspaces": [("unstable", "neutral"), ("unstable", "stable"), ("neutral", "stable")],
        "neighbours": [(j, j + 1) for j in range(1, k)],
        "splits": [(range(1, j + 1), range(j + 1, k + 1)) for j in range(1, k)],
    }
    found = {}
    for item in pairs if isinstance(pairs, Iterable) and not isinstance(pairs, str) else [pairs]:
        if isinstance(item, str) and item in shorthands:
            written = shorthands[item]
        elif (
            isinstance(item, Sequence | np.ndarray) and not isinstance(item, str) and len(item) == 2
        ):
            written = [(item[0], item[1])]
        else:
            raise InputError(
                f"pairs holds {item!r}. Give a list of pairs such as [(1, 2), ([1, 2], 'stable')], "
                "or of the words subspaces, neighbours and splits."
            )
        found.update({label(a, b, k): (a, b) for a, b in written})
    if not found:
        raise InputError("pairs gives no pair. An angle needs two modes, so k must be 2 or more.")
    return list(found.values())


def label(a: object, b: object, k: int) -> str:
    """A pair's name, as in "1 | 2", "1-6 | 8-20" or "unstable | stable"."""

    def name(side: object) -> str:
        if isinstance(side, str) and side in SUBSPACES:
            return side
        modes = modes_of(side, k, {})
        run = len(modes) > 1 and modes[-1] - modes[0] == len(modes) - 1
        return f"{modes[0]}-{modes[-1]}" if run else ",".join(map(str, modes))

    return f"{name(a)} | {name(b)}"


def modes_of(side: object, k: int, subspaces: Split) -> Modes:
    """The modes, counted from 1, that one side of a pair stands for."""
    if isinstance(side, str) and side in subspaces:
        return tuple(subspaces[side])
    picks = np.ravel(np.asarray(side, dtype=object)).tolist()
    whole = all(isinstance(p, numbers.Integral) and not isinstance(p, bool) for p in picks)
    if not picks or not whole or not 1 <= min(picks) <= max(picks) <= k:
        raise InputError(
            f"There is no mode {side!r}. Give a number from 1 to {k}, a list of them, or one of "
            f"{', '.join(SUBSPACES)}."
        )
    return tuple(sorted(set(map(int, picks))))


def measurable(a: Modes, b: Modes, components: int) -> bool:
    """Whether both spans exist and fit: a model may have more modes than components."""
    return bool(a and b) and len({*a, *b}) <= components


def smallest_angles(vectors: np.ndarray, pairs: Sequence[tuple[Modes, Modes]]) -> np.ndarray:
    """The least angle in degrees between two spans of `vectors(time, component, mode)`, by pair.

    A pair that is not `measurable` gives NaN.
    """
    _, components, k = vectors.shape
    if components > k and sum(len(a + b) for a, b in pairs if len(a + b) > 2) > k:
        # R holds the same angles in fewer dimensions.
        vectors = np.asarray(np.linalg.qr(vectors, mode="r"))
    found = np.full((len(vectors), len(pairs)), np.nan)
    for i, (a, b) in enumerate(pairs):
        if measurable(a, b, components):
            found[:, i] = _angle(_basis(vectors, a), _basis(vectors, b))
    return np.degrees(found)


def _basis(vectors: np.ndarray, modes: Modes) -> np.ndarray:
    columns = vectors[:, :, np.array(modes) - 1]
    if len(modes) > 1:
        return np.linalg.qr(columns)[0]
    return columns / np.linalg.norm(columns, axis=1, keepdims=True)


def _angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angle from both sine and cosine, since the cosine cannot resolve a near tangency."""
    a, b = (a, b) if a.shape[2] >= b.shape[2] else (b, a)
    overlap = a.mT @ b
    if b.shape[2] > 1:
        nearest = np.linalg.eigh(np.nan_to_num(overlap.mT @ overlap))[1][:, :, -1:]
        b, overlap = b @ nearest, overlap @ nearest
    sine = np.linalg.norm(b - a @ overlap, axis=(1, 2))
    return np.arctan2(sine, np.linalg.norm(overlap, axis=(1, 2)))
