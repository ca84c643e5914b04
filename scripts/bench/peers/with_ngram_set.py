"""with_ngram_set.py CORPUS BENCHMARK: decontamination as it is usually done, by a set of 13-grams.

It tells only which records share a 13-gram with the benchmark, and prints how many do.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from bench.corpora import records
from bench.peers.common import normalised

WORDS = 13


def ngrams(text: str) -> Iterator[tuple[bytes, ...]]:
    words = normalised(text).split()
    return zip(*(words[offset:] for offset in range(WORDS)), strict=False)


if __name__ == "__main__":
    corpus, benchmark = map(Path, sys.argv[1:3])
    known = {ngram for _, text in records.read(benchmark) for ngram in ngrams(text)}
    print(sum(not known.isdisjoint(ngrams(text)) for _, text in records.read(corpus)))
