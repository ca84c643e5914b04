"""nearjoin beside the other MinHash tools, scored against the exact pairs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bench import exact_text
from bench.corpora import debian, records
from bench.harness import Bench, Pair
from bench.measure import Argument, measure_module, warm
from bench.report import Score, figure
from bench.suites.vectors import BLAS

# Each peer gets one record in so many: the slow ones, about half a minute's worth.
SAMPLING = {
    "fastsketch": {"kernel": 1, "blocks": 1},
    "daft": {"kernel": 1, "blocks": 1},
    "gaoya": {"kernel": 1, "blocks": 1},
    "rensa": {"kernel": 1, "blocks": 1},
    "datasketch": {"kernel": 10, "blocks": 10},
    "datatrove": {"kernel": 10, "blocks": 10},
    "spark": {"kernel": 80, "blocks": 80},
}
DISTRIBUTIONS = {"spark": "pyspark", "fastsketch": "FastSketchLSH"}
LEAST_SPEEDUP = {"kernel": 30, "blocks": 25}


@dataclass(frozen=True)
class Outcome:
    seconds: float
    library_seconds: float | None
    peak_mib: float
    score: Score


def run(bench: Bench) -> None:
    bench.report.note(
        "A peer runs once, and its time leaves out starting up and writing the pairs. What is not "
        "inside the library is Python reading, shingling and collecting. Peak memory is that of "
        "the largest process. datatrove gives clusters, so any two members count as a pair. "
        f"A sample is made of evenly spaced runs of {records.SAMPLE_RUN} records."
    )
    for corpus in (debian.kernel(bench.data), debian.blocks(bench.data)):
        _compare(bench, corpus)


def run_peer(
    bench: Bench, peer: str, args: tuple[Argument, ...], ids: Sequence[str], truth: set[Pair]
) -> Outcome:
    """`args` are the corpus and what follows OUT. `ids` name its records, in order."""
    corpus, *more = args
    warm(Path(str(corpus)))
    out = bench.scratch / "pairs.npy"
    process = measure_module(f"bench.peers.with_{peer}", corpus, out, *more, env=BLAS)
    times = json.loads(process.stdout.splitlines()[-1])
    score = Score.of({(ids[a], ids[b]) for a, b in np.load(out).tolist()}, truth)
    return Outcome(times["seconds"], times["library_seconds"], process.peak_mib, score)


def _compare(bench: Bench, corpus: Path) -> None:
    report = bench.report
    truth = exact_text.truth(corpus)
    sampling = {peer: SAMPLING[peer][corpus.stem] for peer in bench.peers}
    report.table(
        corpus.name,
        "Records",
        "MB",
        "True pairs",
        "Seconds",
        "Inside the library",
        "Times nearjoin's",
        "Peak MiB",
        "Recall",
        "Precision",
    )
    results = {
        one_in: _on_sample(
            bench, corpus, one_in, [peer for peer in sampling if sampling[peer] == one_in], truth
        )
        for one_in in sorted({1, *sampling.values()})
    }
    ours, theirs = results[1]
    report.targets()
    report.accurate(f"{corpus.name}: nearjoin's pairs", ours.score)
    if theirs:
        fastest = min(theirs, key=lambda peer: theirs[peer].seconds)
        what = f"{corpus.name}: {fastest} (the fastest of {', '.join(theirs)}) / nearjoin"
        report.at_least(what, theirs[fastest].seconds, ours.seconds, LEAST_SPEEDUP[corpus.stem])


def _on_sample(
    bench: Bench, corpus: Path, one_in: int, peers: list[str], all_truth: set[Pair]
) -> tuple[Outcome, dict[str, Outcome]]:
    sample = records.sample(corpus, one_in)
    ids = [name for name, _ in records.read(sample)]
    present = set(ids)
    truth = {(a, b) for a, b in all_truth if a in present and b in present}
    joined = bench.nearjoin("join", sample)
    ours = Outcome(joined.seconds, None, joined.peak_mib, Score.of(joined.pairs(), truth))

    def show(tool: str, outcome: Outcome) -> None:
        bench.report.row(
            tool if one_in == 1 else f"{tool}, on 1 in {one_in}",
            f"{len(ids):,}",
            figure(records.megabytes(sample)),
            f"{len(truth):,}",
            figure(outcome.seconds),
            "" if outcome.library_seconds is None else figure(outcome.library_seconds),
            figure(outcome.seconds / ours.seconds),
            figure(outcome.peak_mib),
            f"{outcome.score.recall:.4f}",
            f"{outcome.score.precision:.4f}",
        )

    show("nearjoin", ours)
    theirs = {}
    for peer in peers:
        theirs[peer] = run_peer(bench, peer, (sample,), ids, truth)
        show(f"{peer} {version(DISTRIBUTIONS.get(peer, peer))}", theirs[peer])
    return ours, theirs
