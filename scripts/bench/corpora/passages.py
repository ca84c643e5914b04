"""A stand-in for a benchmark that has leaked into the Linux source, and where it truly is."""

import random
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.corpora import debian, records
from bench.corpora.cache import cached
from bench.exact_text import ASCII_WORD, THRESHOLD, shingle_set

OF_EACH_KIND = 10_000
FEWEST_WORDS, MOST_WORDS = 30, 200
WORDS_FOR_AN_EDIT = 50


def passages(data: Path) -> Path:
    """Runs of words from kernel.jsonl, every other one lightly edited, and as many from WordNet."""

    def cut() -> Iterator[records.Record]:
        rng = random.Random(0)
        sources = [text for _, text in records.read(debian.kernel(data))]
        glosses = [text for _, text in records.read(debian.glosses(data))]
        for number in range(OF_EACH_KIND):
            length = rng.randint(FEWEST_WORDS, MOST_WORDS)
            words: list[str] = []
            while len(words) < length:
                words = ASCII_WORD.findall(rng.choice(sources).lower())
            start = rng.randint(0, len(words) - length)
            words = words[start : start + length]
            for place in rng.sample(range(length), number % 2 * (1 + length // WORDS_FOR_AN_EDIT)):
                words[place] = "edited"
            yield f"cut-{number}", " ".join(words)
            elsewhere = " ".join(rng.choices(glosses, k=length)).split()[:length]
            yield f"elsewhere-{number}", " ".join(elsewhere)

    return cached(data / "passages.jsonl", lambda path: records.write(path, cut()))


def truth(data: Path) -> set[tuple[str, str]]:
    """Each file of kernel.jsonl with each passage that it contains, by counting every overlap."""

    def build(path: Path) -> None:
        ids, texts = zip(*records.read(passages(data)), strict=True)
        sets = [shingle_set(text) for text in texts]
        sizes = np.array([len(shingles) for shingles in sets])
        order = np.argsort(shingles := np.concatenate(sets))
        shingles, holders = shingles[order], np.repeat(np.arange(len(sets)), sizes)[order]
        with path.open("w", encoding="utf-8") as out:
            for name, text in records.read(debian.kernel(data)):
                own = np.sort(shingle_set(text))
                starts = np.searchsorted(shingles, own, "left")
                lengths = np.searchsorted(shingles, own, "right") - starts
                hits = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
                common = np.bincount(holders[hits + np.arange(len(hits))], minlength=len(sets))
                contained = common * THRESHOLD.denominator >= sizes * THRESHOLD.numerator
                out.writelines(f"{name}\t{ids[n]}\n" for n in np.flatnonzero(contained))

    with cached(data / "passages.truth", build).open(encoding="utf-8") as lines:
        return {(a, b) for a, b in (line.rstrip("\n").split("\t") for line in lines)}
