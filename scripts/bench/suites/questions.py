"""What containment and groups cost, beside the plain commands."""

from functools import partial
from pathlib import Path
from zlib import crc32

import orjson

from bench.corpora import debian, passages, records
from bench.corpora.cache import cached
from bench.harness import Bench, Job
from bench.measure import measure_module
from bench.report import Score, figure

CONTAINMENT = ("--metric", "containment")
BUDGET_MIB = 256
GROUPS = 1000


def run(bench: Bench) -> None:
    bench.report.targets()
    _decontamination(bench)
    _self_containment(bench)
    _groups(bench)


def _decontamination(bench: Bench) -> None:
    kernel, benchmark = debian.kernel(bench.data), passages.passages(bench.data)
    truth = passages.truth(bench.data)
    plain, found = bench.in_turns(
        Job("join", (kernel,)), Job("join", (kernel, *CONTAINMENT, "--against", benchmark))
    )
    what = f"{benchmark.name} in {kernel.name}"
    score = Score.of(found.pairs(), truth)
    measured = f"{score.right:,} of {score.true:,}, and {score.found - score.right:,} false"
    bench.report.check(what, measured, "every true pair, and no other", found.pairs() == truth)
    bench.report.at_most(f"{what} / the plain `join`", found.seconds, plain.seconds, 1.5)
    usual = measure_module("bench.peers.with_ngram_set", kernel, benchmark)
    bench.report.row(
        f"{what}: a Python set of 13-grams, which flags {int(usual.stdout):,} files "
        f"where {len({a for a, _ in truth}):,} contain a passage / nearjoin",
        f"{figure(usual.seconds)} / {figure(found.seconds)} s",
        f"{usual.seconds / found.seconds:.3g}x",
        "",
        "",
    )


def _self_containment(bench: Bench) -> None:
    blocks = debian.blocks(bench.data)
    contained = (blocks, *CONTAINMENT, "--threshold", 0.9)
    plain, free = bench.in_turns(Job("dedup", (blocks,)), Job("dedup", contained))
    bound = bench.nearjoin("dedup", *contained, "--memory", f"{BUDGET_MIB}M", repeats=1)
    what = f"`dedup` of {blocks.name} by containment at 0.9"
    bench.report.at_most(f"{what} / the plain `dedup`", free.seconds, plain.seconds, 10)
    bench.report.at_most(f"{what} in {BUDGET_MIB}M / the same", bound.seconds, plain.seconds, 10)
    bench.report.within_budget(what, bound.peak_mib, BUDGET_MIB)
    same = sorted(bound.lines("removed")) == sorted(free.lines("removed"))
    bench.report.same(f"{what}: removals with and without the budget", same)


def _groups(bench: Bench) -> None:
    build = partial(_grouped_by_file, debian.blocks(bench.data))
    corpus = cached(bench.data / "blocks-grouped.jsonl", build)
    plain, grouped = bench.in_turns(
        Job("join", (corpus,)), Job("join", (corpus, "--group", "group"))
    )
    bench.report.at_most(f"{GROUPS:,} groups / none", grouped.seconds, plain.seconds, 1)


def _grouped_by_file(blocks: Path, path: Path) -> None:
    with path.open("wb") as out:
        for name, text in records.read(blocks):
            group = crc32(name.partition("#")[0].encode()) % GROUPS
            out.write(orjson.dumps({"id": name, "group": group, "text": text}) + b"\n")
