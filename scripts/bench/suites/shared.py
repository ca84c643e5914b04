"""What it costs to cut out or ignore the text that records share, and how other tools cut it."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import orjson
from numpy.typing import NDArray

from bench.corpora import debian, records
from bench.harness import Bench, Job, Run
from bench.measure import measure_module
from bench.peers.trimmers import PEERS
from bench.report import figure

BUDGET_MIB = 256
# The slow peers take half a minute for so small a part of the corpus.
ONE_IN = 40


def run(bench: Bench) -> None:
    kernel = debian.kernel(bench.data)
    fastest = _accuracy(bench, records.sample(kernel, ONE_IN))
    bench.report.targets()
    plain, free, ignoring = bench.in_turns(
        Job("dedup", (kernel,)),
        Job("trim", (kernel,)),
        Job("dedup", (kernel, "--ignore-common", "1%")),
    )
    bench.report.at_most("`--ignore-common 1%` / without it", ignoring.seconds, plain.seconds, 2)
    bound = bench.nearjoin("trim", kernel, "--memory", f"{BUDGET_MIB}M", repeats=1)
    what = f"`trim` of {kernel.name}"
    bench.report.at_most(f"{what} / the plain `dedup`", free.seconds, plain.seconds, 6)
    bench.report.at_most(f"{what} in {BUDGET_MIB}M / the same", bound.seconds, plain.seconds, 6)
    bench.report.within_budget(what, bound.peak_mib, BUDGET_MIB)
    share = bound.summary["spilled_bytes"] / kernel.stat().st_size
    bench.report.check(f"{what}: spilled / the input", f"{share:.2f}", "at most 1", share <= 1)
    same = sorted(bound.lines("cuts")) == sorted(free.lines("cuts"))
    bench.report.same(f"{what}: cuts with and without the budget", same)
    seconds, _, _ = _run_peer(bench, fastest, kernel)
    bench.report.at_least(f"{fastest}, the fastest peer / {what}", seconds, free.seconds, 3)


def _accuracy(bench: Bench, sample: Path) -> str:
    """Compares each peer's cuts with those of `trim`, and names the fastest peer."""
    bench.report.table(
        sample.name, "Seconds", "Peak MiB", "Of trim's cuts, missed", "Of its own, not trim's"
    )
    ours = bench.nearjoin("trim", sample)
    bench.report.row("nearjoin", figure(ours.seconds), figure(ours.peak_mib), "", "")
    truth, times = _is_cut(sample, _cuts(sample, ours)), {}
    for peer in PEERS:
        times[peer], peak_mib, cuts = _run_peer(bench, peer, sample)
        theirs = _is_cut(sample, cuts.tolist())
        missed, extra = (~theirs[truth]).mean(), (~truth[theirs]).mean()
        shares = f"{missed:.0%}", f"{extra:.0%}"
        bench.report.row(peer, figure(times[peer]), figure(peak_mib), *shares)
    return min(times, key=times.__getitem__)


def _run_peer(bench: Bench, peer: str, corpus: Path) -> tuple[float, float, NDArray[np.int64]]:
    out = bench.scratch / "cuts.npy"
    process = measure_module("bench.peers.trimmers", peer, corpus, out)
    return json.loads(process.stdout.splitlines()[-1])["seconds"], process.peak_mib, np.load(out)


def _cuts(corpus: Path, trimmed: Run) -> Iterable[Sequence[int]]:
    positions = {name: position for position, (name, _) in enumerate(records.read(corpus))}
    rows = map(orjson.loads, trimmed.lines("cuts"))
    return ((positions[row["id"]], row["start"], row["end"]) for row in rows)


def _is_cut(corpus: Path, cuts: Iterable[Sequence[int]]) -> NDArray[np.bool_]:
    """For each code point of the corpus that is not white space."""
    texts = [text.encode("latin-1", "replace") for _, text in records.read(corpus)]
    masks = [np.zeros(len(text), bool) for text in texts]
    for position, start, end in cuts:
        masks[position][start:end] = True
    is_visible = np.frombuffer(b"".join(texts), np.uint8) > ord(" ")
    return np.concatenate(masks)[is_visible]
