"""The lines of a text, without a Python object for each: a file may have millions."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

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

    def __getitem__(self, which: Any) -> Any:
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

    def emptied(self, which: Any) -> "Lines":
        ends = self.ends.copy()
        ends[which] = self.starts[which]
        return Lines(self.content, self.starts, ends)

    def under(self, head: str) -> bytes:
        """One text of `head` and these lines."""
        cuts = np.flatnonzero(self.starts[1:] != self.ends[:-1] + 1)
        firsts, lasts = (
            np.r_[self.starts[:1], self.starts[cuts + 1]],
            np.r_[self.ends[cuts], self.ends[-1:]],
        )
        view = memoryview(self.content)
        stretches = (view[start:end] for start, end in zip(firsts, lasts, strict=True))
        return b"\n".join([head.encode(), *stretches, b""])

    def unlike_numbers(self) -> np.ndarray:
        """The positions of the lines that do not start as a number does."""
        codes = np.frombuffer(self.content or b"\n", np.uint8)
        places = self.starts.copy()
        first = codes.take(places, mode="clip")
        padded = np.flatnonzero(_PADDING[first])
        while (padded := padded[places[padded] < self.ends[padded]]).size:
            places[padded] += 1
            first[padded] = codes.take(places[padded], mode="clip")
            padded = padded[_PADDING[first[padded]]]
        return np.flatnonzero(~_NUMERAL[first] | (places >= self.ends))


def lines_of(text: str) -> Lines:
    """Lines by any convention. A quoted cell's later lines join its first and leave blanks."""
    content = text.encode(errors="replace")
    if b"\r" in content:
        plain = content.translate(None, b"\r")
        alone = re.search(rb"\r[^\r\n]", content) or content.endswith(b"\r")
        content = re.sub(rb"\r*\n|\r", b"\n", content) if alone else plain
    codes = np.frombuffer(content, np.uint8)
    ends = np.append(np.flatnonzero(codes == ord("\n")), len(content))
    lines = Lines(content, np.append(0, ends[:-1] + 1), ends)
    quotes = np.flatnonzero(codes[: content.rfind(b'"') + 1] == ord('"'))
    if not quotes.size:
        return lines
    odd = np.flatnonzero(np.diff(np.searchsorted(quotes, ends), prepend=0) % 2)
    if odd.size < 2:
        return lines
    merged = list(lines)
    for i, end in zip(odd[:-1].tolist(), odd[1:].tolist(), strict=True):
        if end < i + 20 and re.search(r'(^|[,;\t|] ?)"([^"]|"")*$', merged[i]):
            merged[i : end + 1] = ["\n".join(merged[i : end + 1])] + [""] * (end - i)
    return Lines.of(merged)
