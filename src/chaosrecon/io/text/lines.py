"""The lines of a text, without a Python object for each: a file may have millions."""

import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

_PADDING = np.isin(np.arange(256), list(b' \t",;|'))
_NUMERAL = np.isin(np.arange(256), list(b"0123456789+-."))


class Lines(Sequence[str]):
    """Stretches of UTF-8 `content`. A slice or an array of positions gives `Lines` again."""

    def __init__(self, content: bytes, starts: np.ndarray, ends: np.ndarray) -> None:
        self.content, self.starts, self.ends = content, starts, ends

    @classmethod
    def of(cls, lines: Sequence[str]) -> "Lines":
        encoded = [line.encode(errors="replace") for line in lines]
        sizes = np.fromiter(map(len, encoded), int, len(encoded))
        ends = np.cumsum(sizes + 1) - 1
        return cls(b"\n".join(encoded), ends - sizes, ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: int | slice | np.ndarray) -> Any:
        # Positions rise, so these are all those in a range, which needs no copy.
        if isinstance(which, np.ndarray) and which.size and which[-1] - which[0] == which.size - 1:
            which = slice(which[0], which[-1] + 1)
        if isinstance(which, slice | np.ndarray):
            return Lines(self.content, self.starts[which], self.ends[which])
        return self.content[self.starts[which] : self.ends[which]].decode()

    def __iter__(self) -> Iterator[str]:
        for first in range(0, len(self), 4096):
            some = slice(first, first + 4096)
            for start, end in zip(
                self.starts[some].tolist(), self.ends[some].tolist(), strict=True
            ):
                yield self.content[start:end].decode()

    def holds(self, text: str) -> bool:
        """Whether `text` is anywhere from the first line to the last."""
        return bool(self) and self.content.find(text.encode(), self.starts[0], self.ends[-1]) >= 0

    def emptied(self, which: np.ndarray) -> "Lines":
        ends = self.ends.copy() if which.size else self.ends
        ends[which] = self.starts[which]
        return Lines(self.content, self.starts, ends)

    def under(self, head: str) -> IO[bytes]:
        """A file of `head` and these lines, which copies them only as it is read."""
        line_end = 2 if self and self.content[self.ends[0] : self.ends[0] + 1] == b"\r" else 1
        cuts = np.flatnonzero(self.starts[1:] - self.ends[:-1] != line_end)
        firsts = np.r_[self.starts[:1], self.starts[cuts + 1]]
        lasts = np.r_[self.ends[cuts], self.ends[-1:]]
        view = memoryview(self.content)
        stretches = (view[start:end] for start, end in zip(firsts, lasts, strict=True))
        pieces = ((piece, b"\n") for piece in itertools.chain([head.encode()], stretches))
        return io.BufferedReader(_Chained(itertools.chain.from_iterable(pieces)))

    def unlike_numbers(self) -> np.ndarray:
        """The positions of the lines that do not start as a number does."""
        codes = np.frombuffer(self.content or b"\n", np.uint8)
        found, depth = [np.empty(0, int)], 0
        left = np.flatnonzero(
            ~_NUMERAL[codes.take(self.starts, mode="clip")] | (self.starts == self.ends)
        )
        while left.size:
            places = self.starts[left] + depth
            code = np.where(places < self.ends[left], codes.take(places, mode="clip"), 0)
            found.append(left[~_NUMERAL[code] & ~_PADDING[code]])
            left, depth = left[_PADDING[code]], depth + 1
        return np.sort(np.concatenate(found))


class _Chained(io.RawIOBase):
    def __init__(self, pieces: Iterator[Any]) -> None:
        self.pieces, self.rest = filter(len, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.rest = self.rest or memoryview(next(self.pieces, b""))
        size = min(len(buffer), len(self.rest))
        buffer[:size], self.rest = self.rest[:size], self.rest[size:]
        return size


def _places(codes: np.ndarray, character: str) -> np.ndarray:
    """Find a character, in blocks that stay in the processor's cache."""
    kind = np.int32 if codes.size < 2**31 - 2 else np.int64
    blocks = ((i, codes[i : i + 2**18]) for i in range(0, codes.size + 1, 2**18))
    found = [(i + np.flatnonzero(block == ord(character))).astype(kind) for i, block in blocks]
    return np.concatenate([*found, np.array([codes.size], kind)])


def lines_of(content: bytes) -> Lines:
    """Lines by any convention. A quoted cell's later lines join its first and leave blanks."""
    codes = np.frombuffer(content, np.uint8)
    ends = _places(codes, "\n")
    starts = np.concatenate([np.zeros(1, ends.dtype), ends[:-1] + 1])
    if b"\r" in content:
        returns = sum(
            np.count_nonzero(codes[i : i + 2**18] == 13) for i in range(0, codes.size, 2**18)
        )
        if returns != ends.size - 1 or ends[0] == 0 or (codes[ends[:-1] - 1] != 13).any():
            return lines_of(re.sub(rb"\r*\n|\r", b"\n", content))
        ends[:-1] -= 1
    lines = Lines(content, starts, ends)
    if b'"' not in content:
        return lines
    quotes = _places(codes[: content.rfind(b'"') + 1], '"')[:-1]
    odd = np.flatnonzero(
        np.diff(np.searchsorted(quotes, ends[: np.searchsorted(ends, quotes[-1]) + 1]), prepend=0)
        % 2
    )
    if odd.size < 2:
        return lines
    merged = list(lines)
    for i, end in zip(odd[:-1].tolist(), odd[1:].tolist(), strict=True):
        if end < i + 20 and re.search(r'(^|[,;\t|] ?)"([^"]|"")*$', merged[i]):
            merged[i : end + 1] = ["\n".join(merged[i : end + 1])] + [""] * (end - i)
    return Lines.of(merged)
