"""nearjoin beside what is used in place of MinHash: for embeddings, and for short records."""

from importlib.metadata import version

import numpy as np

from bench.corpora import debian, glosses, records
from bench.harness import Bench, Pair, Run
from bench.report import RECALL, Score, figure
from bench.suites.peers import Outcome, run_peer
from bench.suites.vectors import Search, true_pairs

# For each threshold, the most of faiss's time that nearjoin may take.
SHARE_OF_FAISS = {0.9: 1 / 3, 0.8: 1 / 2}
PROBES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
MAKERS_THRESHOLD = 0.7
COLUMNS = ("True pairs", "Seconds", "Inside the library", "Peak MiB", "Recall", "Precision")


def run(bench: Bench) -> None:
    bench.report.note(f"faiss has the fewest probes that reach a recall of {RECALL}.")
    for threshold, share in SHARE_OF_FAISS.items():
        _embeddings(bench, threshold, share)
    _short_records(bench)


def _embeddings(bench: Bench, threshold: float, share: float) -> None:
    vectors, search = glosses.embeddings(bench.data), Search("cosine", threshold)
    ids = [f"{vectors}[{row}]" for row in range(len(np.load(vectors, mmap_mode="r")))]
    truth = {(ids[a], ids[b]) for a, b in np.load(true_pairs(bench, vectors, search)).tolist()}
    for probes in PROBES:
        theirs = run_peer(bench, "faiss", (vectors, threshold, probes), ids, truth)
        if theirs.score.recall >= RECALL:
            break
    ours = _outcome(bench.nearjoin("join", vectors, *search.options), truth)
    what = f"{vectors.name}, {search}"
    _show(bench, what, {"nearjoin": ours, f"faiss {version('faiss-cpu')}, {probes} probes": theirs})
    bench.report.targets()
    bench.report.accurate(what, ours.score)
    bench.report.at_most(f"{what}: nearjoin / faiss", ours.seconds, theirs.seconds, round(share, 3))
    size = vectors.stat().st_size / 2**20
    bench.report.at_most(f"{what}: peak memory / file", ours.peak_mib, size, 3, "MiB")


def _short_records(bench: Bench) -> None:
    makers = debian.makers(bench.data)
    ids = [name for name, _ in records.read(makers)]
    join = (makers, "--shingle", "char:3", "--threshold", MAKERS_THRESHOLD)
    exact = bench.nearjoin("join", *join, "--recall", 1)
    truth = exact.pairs()
    outcomes = {
        "nearjoin": _outcome(bench.nearjoin("join", *join), truth),
        "nearjoin `--recall 1`": _outcome(exact, truth),
        f"sparse_dot_topn {version('sparse_dot_topn')}": run_peer(
            bench, "sparse_dot_topn", (makers, MAKERS_THRESHOLD), ids, truth
        ),
    }
    bench.report.note("The last two are both exact, so each checks the other.")
    _show(bench, f"{makers.name}, `char:3` at {MAKERS_THRESHOLD}", outcomes)


def _outcome(joined: Run, truth: set[Pair]) -> Outcome:
    return Outcome(joined.seconds, None, joined.peak_mib, Score.of(joined.pairs(), truth))


def _show(bench: Bench, what: str, outcomes: dict[str, Outcome]) -> None:
    bench.report.table(what, *COLUMNS)
    for tool, outcome in outcomes.items():
        score, inside = outcome.score, outcome.library_seconds
        bench.report.row(
            tool,
            f"{score.true:,}",
            figure(outcome.seconds),
            "" if inside is None else figure(inside),
            figure(outcome.peak_mib),
            f"{score.recall:.4f}",
            f"{score.precision:.4f}",
        )
