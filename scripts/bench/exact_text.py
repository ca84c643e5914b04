"""Every pair of texts whose word 5-grams have a Jaccard similarity of 0.8 or more.

No sketch is involved, and no code is shared with nearjoin. This is the AllPairs method: with
the shingles ordered rarest first, two similar sets must have one of their first few in common.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
import regex
from numpy.typing import NDArray

from bench.corpora import records
from bench.corpora.cache import cached

THRESHOLD = Fraction(4, 5)
SHINGLE_WORDS = 5

SCRIPTS_WITHOUT_SPACES = ("Han", "Hiragana", "Katakana", "Thai", "Lao", "Khmer", "Myanmar")
ALONE = "[" + "".join(rf"\p{{Script={script}}}" for script in SCRIPTS_WITHOUT_SPACES) + "]"
LETTER = r"[\p{L}\p{N}]"
WORD = regex.compile(rf"(?={ALONE}){LETTER}\p{{M}}*|(?:(?!{ALONE}){LETTER}|\p{{M}})+")
ASCII_WORD = re.compile("[a-z0-9]+")
NOT_SPACE = regex.compile(r"\P{White_Space}+")

Integers = NDArray[np.int64]


def truth(corpus: Path) -> set[tuple[str, str]]:
    """The ids of the pairs, the earlier record first. Takes minutes, once."""

    def build(path: Path) -> None:
        ids = [name for name, _ in records.read(corpus)]
        sets = [shingle_set(text) for _, text in records.read(corpus)]
        with path.open("w", encoding="utf-8") as out:
            for a, b, similarity in sorted(similar_pairs(sets)):
                out.write(f"{ids[a]}\t{ids[b]}\t{similarity:.6f}\n")

    with cached(corpus.with_suffix(".truth"), build).open(encoding="utf-8") as lines:
        return {(a, b) for a, b, _ in (line.split("\t") for line in lines)}


def shingle_set(text: str) -> Integers:
    text = unicodedata.normalize("NFKC", text).lower()
    words = (ASCII_WORD if text.isascii() else WORD).findall(text)
    if not words and (symbols := NOT_SPACE.findall(text)):
        words = [" ".join(symbols)]
    shifted = (words[offset:] for offset in range(min(SHINGLE_WORDS, len(words))))
    return np.fromiter(set(map(hash, zip(*shifted, strict=False))), np.int64)


def similar_pairs(sets: list[Integers]) -> Iterator[tuple[int, int, float]]:
    """The positions of each pair, the smaller first, and its similarity."""
    sizes = np.array([len(shingles) for shingles in sets])
    shared, distinct = _shared_shingles(sets, sizes)
    in_this_set = np.zeros(distinct, bool)
    holders: defaultdict[int, list[int]] = defaultdict(list)
    for this in np.argsort(sizes).tolist():
        size, ranks = len(sets[this]), shared[this]
        # Sets come smallest first, so a later set overlaps this one more than an earlier one must.
        probed = _prefix(ranks, THRESHOLD * size)
        indexed = _prefix(ranks, 2 * THRESHOLD / (1 + THRESHOLD) * size)
        others = np.fromiter({n for rank in probed for n in holders.get(rank, ())}, np.int64)
        for rank in indexed:
            holders[rank].append(this)
        others = others[sizes[others] >= math.ceil(THRESHOLD * size)]
        if not len(others):
            continue
        theirs = [shared[other] for other in others.tolist()]
        starts = np.cumsum([0, *map(len, theirs[:-1])])
        in_this_set[ranks] = True
        common = np.add.reduceat(in_this_set[np.concatenate(theirs)], starts, dtype=np.int64)
        in_this_set[ranks] = False
        union = size + sizes[others] - common
        for hit in np.flatnonzero(common * THRESHOLD.denominator >= union * THRESHOLD.numerator):
            other = int(others[hit])
            yield min(this, other), max(this, other), common[hit] / union[hit]


def _shared_shingles(sets: list[Integers], sizes: Integers) -> tuple[list[Integers], int]:
    """Each set as the sorted rarity ranks of its shingles, less those that no other set has."""
    _, which, counts = np.unique(np.concatenate(sets), return_inverse=True, return_counts=True)
    rank = np.empty_like(counts)
    rank[np.argsort(counts, kind="stable")] = np.arange(len(counts))
    unique = np.count_nonzero(counts == 1)
    ranked = np.split(rank[which], np.cumsum(sizes)[:-1])
    return [np.sort(ranks[ranks >= unique]) for ranks in ranked], len(counts)


def _prefix(ranks: Integers, overlap: Fraction) -> list[int]:
    """The ranks among which any overlap this large must begin."""
    prefix: list[int] = ranks[: max(0, len(ranks) - math.ceil(overlap) + 1)].tolist()
    return prefix
