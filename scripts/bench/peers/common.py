"""What the peers share: settings, the cheapest tokenising that Python offers, and the clock."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.corpora import records

THRESHOLD = 0.8
SHINGLE_WORDS = 5
# Finds a pair on the threshold with a chance of 0.998, before the estimate filters it.
BANDS, ROWS = 20, 6
HASHES = BANDS * ROWS

Corpus = Path | Iterable[str]  # a file, or texts that are in memory
Pairs = list[tuple[int, int]]
Batch = list[tuple[int, bytes]]

_SEPARATORS = bytes(byte for byte in range(128) if not chr(byte).isalnum())
_TO_WORDS = bytes.maketrans(_SEPARATORS, b" " * len(_SEPARATORS)).lower()


class Clock:
    """Adds up the time spent inside the library."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start


def normalised(text: str) -> bytes:
    """Lower-case words between spaces. On ASCII these are nearjoin's words."""
    return text.encode().translate(_TO_WORDS)


def shingles(text: bytes) -> list[bytes]:
    words = text.split()
    shifted = (words[offset:] for offset in range(min(SHINGLE_WORDS, len(words))))
    return list(map(b" ".join, zip(*shifted, strict=False)))


def batches(corpus: Corpus) -> Iterator[Batch]:
    """Positions and normalised texts. Those with no word are left out: they would all match."""
    given = (text for _, text in records.read(corpus)) if isinstance(corpus, Path) else corpus
    texts = enumerate(map(normalised, given))
    worded = ((position, text) for position, text in texts if text and not text.isspace())
    while batch := list(islice(worded, 500)):
        yield batch


def likely_pairs(
    positions: Sequence[int], sketches: Sequence[Any], candidates: Iterable[Iterable[int]]
) -> Pairs:
    """The candidates whose estimated similarity reaches the threshold."""
    return [
        (positions[a], positions[b])
        for a, others in enumerate(candidates)
        for b in others
        if a < b and sketches[a].jaccard(sketches[b]) >= THRESHOLD
    ]


def likely_among(sketches: NDArray[Any], candidates: NDArray[np.int64]) -> Pairs:
    """The same, for sketches that are the rows of one array, and pairs of their row numbers."""
    pairs: Pairs = []
    for some in np.split(candidates, range(1 << 16, len(candidates), 1 << 16)):
        agreeing = (sketches[some[:, 0]] == sketches[some[:, 1]]).mean(axis=1)
        pairs += map(tuple, some[agreeing >= THRESHOLD].tolist())
    return pairs


def run(join: Callable[[Path, Clock], Iterable[tuple[int, int]]]) -> None:
    corpus, out = map(Path, sys.argv[1:3])
    whole, library = Clock(), Clock()
    with whole.running():
        pairs = join(corpus, library)
    np.save(out, np.fromiter(pairs, np.dtype((np.int64, 2))))
    print(json.dumps({"seconds": whole.seconds, "library_seconds": library.seconds}))
