"""`match`: beside its rivals, on a million records a side, and among near-copies."""

import random
from collections.abc import Callable
from pathlib import Path

import numpy as np
import orjson
from numpy.typing import NDArray

from bench.corpora import debian, glosses, records
from bench.corpora.synthetic import Texts
from bench.harness import Bench, Job, Run, row_number
from bench.measure import measure_module
from bench.report import RECALL
from bench.suites.vectors import BLAS

TOP = 10
MILLION = 1_000_000
NEAR_COPIES = 50_000
SAMPLED = 1000


def run(bench: Bench) -> None:
    bench.report.targets()
    _short_records(bench)
    _embeddings(bench)
    _near_copies(bench)


def run_largest(bench: Bench) -> None:
    bench.report.table("Short records a side, in 512M", "Seconds", "Peak MiB", "Likely")
    for count in (MILLION // 10, MILLION):
        left, right = _two_tables(bench, count)
        ours = bench.nearjoin("match", left, "--against", right, "--memory", "512M", repeats=1)
        figures = f"{ours.seconds:.1f}", f"{ours.peak_mib:.0f}", f"{ours.summary['likely']:,}"
        bench.report.row(f"{count:,}", *figures)
    bench.report.targets()
    bench.report.within_budget("A million against a million", ours.peak_mib, 512)


def _short_records(bench: Bench) -> None:
    makers = debian.makers(bench.data)
    # The rival only drops accents, where the default would also make ß and ø plain.
    ours, (seconds, theirs) = _beside(bench, "sparse_dot_topn", makers, "--fold", "accents")
    what = f"The best {TOP} of {makers.name}"
    bench.report.at_most(f"{what} / sparse_dot_topn", ours.seconds, seconds, 0.2)
    rows = {name: row for row, (name, _) in enumerate(records.read(makers))}
    share = (abs(_scores(ours, len(rows), rows.__getitem__) - theirs) < 0.01).mean()
    bench.report.check(f"{what}: scores that agree", f"{share:.4f}", "≥ 0.99", share >= 0.99)


def _embeddings(bench: Bench) -> None:
    path = glosses.embeddings(bench.data)
    ours, (seconds, theirs) = _beside(bench, "hnsw", path)
    what = f"The best {TOP} of {path.name}"
    bench.report.at_most(f"{what} / HNSW", ours.seconds, seconds, 0.5)
    vectors = np.load(path)
    step = len(vectors) // SAMPLED
    last = -np.partition(-vectors[::step] @ vectors.T, TOP, axis=1)[:, TOP, None]
    for tool, scores in (("nearjoin", _scores(ours, len(vectors), row_number)), ("HNSW", theirs)):
        recall = (scores[::step] >= last - 1e-5).mean()
        is_met = recall >= RECALL
        bench.report.check(f"{what}: recall of {tool}", f"{recall:.4f}", f"≥ {RECALL}", is_met)


def _near_copies(bench: Bench) -> None:
    files = [Texts(count, 80, 2).file(bench.data) for count in (NEAR_COPIES // 10, NEAR_COPIES)]
    for metric in ("tfidf", "jaccard"):
        tenth, whole = bench.in_turns(*(Job("match", (it, "--metric", metric)) for it in files))
        what = f"The best of {NEAR_COPIES:,} near-copies by `{metric}` / of a tenth of them"
        bench.report.at_most(what, whole.seconds, tenth.seconds, 15)


def _beside(
    bench: Bench, rival: str, corpus: Path, *flags: str
) -> tuple[Run, tuple[float, NDArray[np.float32]]]:
    out = bench.scratch / "scores.npy"
    theirs = measure_module("bench.peers.best_k", rival, corpus, out, TOP, env=BLAS)
    return bench.nearjoin("match", corpus, "--top", TOP, *flags), (theirs.seconds, np.load(out))


def _scores(matched: Run, count: int, row_of: Callable[[str], int]) -> NDArray[np.float64]:
    scores = np.zeros((count, TOP))
    for pair in map(orjson.loads, matched.lines("pairs")):
        scores[row_of(pair["a"]), pair["rank"] - 1] = pair["similarity"]
    return scores


def _two_tables(bench: Bench, count: int) -> tuple[Path, Path]:
    """Four of the makers' words each. Half of one table is in the other, less a letter."""
    texts = (text for _, text in records.read(debian.makers(bench.data)))
    words = sorted({word for text in texts for word in text.lower().split() if word.isalpha()})
    rng = random.Random(0)
    left, new = ([" ".join(rng.choices(words, k=4)) for _ in range(n)] for n in (count, count // 2))
    cuts = ((text, rng.randrange(len(text))) for text in left[::2])
    right = new + [text[:at] + text[at + 1 :] for text, at in cuts]
    rng.shuffle(right)
    paths = bench.scratch / "left.jsonl", bench.scratch / "right.jsonl"
    for path, side in zip(paths, (left, right), strict=True):
        with path.open("wb") as out:
            out.writelines(orjson.dumps({"text": text}) + b"\n" for text in side)
    return paths
