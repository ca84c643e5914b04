"""Texts of random words behind a shared header: unrelated texts, copies and templates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.corpora.cache import cached

WORD_BYTES = 6  # five letters and a space
ID_DIGITS = 8
BATCH = 20_000
OPENING, MIDDLE, CLOSING = b'{"id":"', b'","text":"', b'"}\n'


@dataclass(frozen=True)
class Texts:
    count: int
    shared_words: int
    own_words: int
    planted: int = 0  # so many texts repeat the one before them, but for the last word

    def planted_numbers(self) -> NDArray[np.int64]:
        # Odd, so that a text and its copy are in one batch.
        return np.linspace(0, self.count - 2, self.planted, dtype=np.int64) | 1

    def planted_pairs(self) -> set[tuple[str, str]]:
        return {(f"{n - 1:0{ID_DIGITS}}", f"{n:0{ID_DIGITS}}") for n in self.planted_numbers()}

    def file(self, directory: Path) -> Path:
        name = f"texts-{self.count}-{self.shared_words}-{self.own_words}-{self.planted}.jsonl"
        return cached(directory / name, self._write)

    def _write(self, path: Path) -> None:
        # Every line is as long as every other, so that a batch of them is one array.
        rng = np.random.default_rng(0)
        header = _words(rng, 1, self.shared_words).tobytes()
        start = np.frombuffer(OPENING + b"0" * ID_DIGITS + MIDDLE + header, np.uint8)
        end = np.frombuffer(CLOSING, np.uint8)
        places = 10 ** np.arange(ID_DIGITS)[::-1]
        with path.open("wb") as out:
            for first in range(0, self.count, BATCH):
                numbers = np.arange(first, min(first + BATCH, self.count))
                size = len(numbers)
                own = _words(rng, size, self.own_words)
                copies = np.flatnonzero(np.isin(numbers, self.planted_numbers()))
                own[copies, :-WORD_BYTES] = own[copies - 1, :-WORD_BYTES]
                lines = np.hstack([np.tile(start, (size, 1)), own, np.tile(end, (size, 1))])
                digits = numbers[:, None] // places % 10 + ord("0")
                lines[:, len(OPENING) : len(OPENING) + ID_DIGITS] = digits
                out.write(lines.data)


def _words(rng: np.random.Generator, texts: int, words: int) -> NDArray[np.uint8]:
    letters = rng.integers(ord("a"), ord("z") + 1, (texts, words * WORD_BYTES), np.uint8)
    letters[:, WORD_BYTES - 1 :: WORD_BYTES] = ord(" ")
    return letters
