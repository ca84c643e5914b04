"""What a store costs to create, to update night after night, and to query."""

from functools import partial
from pathlib import Path
from statistics import mean, median

from bench.corpora import debian, records
from bench.corpora.cache import cached
from bench.harness import WORKERS, Bench, Job, Run, remove, unordered
from bench.measure import measure, measure_module

BUDGET_MIB = 128
SMALL_NIGHTS = 100
NIGHTS_COMPARED = 5  # at each end: a single night is too short to time well
DATASKETCH_ONE_IN = 20


def run(bench: Bench) -> None:
    blocks = debian.blocks(bench.data)
    old = cached(bench.data / "blocks-old.jsonl", partial(_select, blocks, new=False))
    new = cached(bench.data / "blocks-new.jsonl", partial(_select, blocks, new=True))
    report = bench.report
    report.note(
        "The store is made from 99% of blocks.jsonl, and the other 1% arrives as one night. "
        "`join` is timed on that same 99%."
    )
    store = bench.scratch / "store"
    report.targets()
    for what, corpus in (("creating the store", old), ("a night of 1%", new)):
        bound = bench.nearjoin("update", store, corpus, "--memory", f"{BUDGET_MIB}M", repeats=1)
        report.within_budget(what, bound.peak_mib, BUDGET_MIB)
    joined, created, night = bench.in_turns(
        Job("join", (old,)),
        Job("update", (store, old), prepare=partial(remove, store)),
        Job("update", (store, new)),
    )
    report.at_most("creating the store / `join`", created.seconds, joined.seconds, 3)
    report.at_most("a night of 1% / `join`", night.seconds, joined.seconds, 0.2)
    report.at_most("store / input", records.megabytes(store), records.megabytes(blocks), 2, "MB")
    exported = bench.nearjoin("export", store, repeats=1)
    afresh = bench.nearjoin("join", blocks, *created.banding, repeats=1)
    same = unordered(exported.pairs()) == unordered(afresh.pairs())
    report.same("pairs of `export` and of a fresh `join`", same)

    edited = [(name, f"{text} edited") for name, text in records.read(new)]
    _queries(bench, store, blocks, edited, joined)
    _small_nights(bench, store, edited)


def _select(blocks: Path, path: Path, new: bool) -> None:
    with blocks.open("rb") as lines, path.open("wb") as out:
        out.writelines(line for n, line in enumerate(lines) if (n % 100 == 99) == new)


def _queries(
    bench: Bench, store: Path, blocks: Path, queries: list[records.Record], joined: Run
) -> None:
    texts = [text for _, text in queries[:: len(queries) // 20 or 1]]
    command = (bench.binary, "query", store, "-w", WORKERS)
    single = median(measure([*command, f"--text={text}"]).seconds for text in texts)
    what = f"one `query` from process start (median of {len(texts)}) / `join`"
    bench.report.at_most(what, single, joined.seconds, 0.01)

    batch = records.write(bench.scratch / "queries.jsonl", queries)
    ours = bench.nearjoin("query", store, batch).seconds
    # A smaller index can only help datasketch, and the whole takes it many minutes to build.
    indexed = records.sample(blocks, DATASKETCH_ONE_IN)
    theirs = float(measure_module("bench.peers.datasketch_queries", indexed, batch).stdout)
    what = (
        f"{len(queries):,} queries: nearjoin / datasketch holding 1 record in {DATASKETCH_ONE_IN}"
    )
    bench.report.at_least(what, len(queries) / ours, len(queries) / theirs, 5, "a second")


def _small_nights(bench: Bench, store: Path, pool: list[records.Record]) -> None:
    seconds = []
    for night in range(SMALL_NIGHTS):
        arrivals = [(f"{name}@{night}", text) for name, text in pool[night::SMALL_NIGHTS]]
        batch = records.write(bench.scratch / "night.jsonl", arrivals)
        # As a string the store is not read through again each night: it is warm already.
        seconds.append(bench.nearjoin("update", str(store), batch, repeats=1).seconds)
    early, late = median(seconds[:NIGHTS_COMPARED]), median(seconds[-NIGHTS_COMPARED:])
    what = f"{SMALL_NIGHTS} nights of {len(pool) // SMALL_NIGHTS} records"
    bench.report.at_most(f"{what}: median of the last {NIGHTS_COMPARED} / first", late, early, 2)
    spread = f"{seconds[0]:.3f}, {seconds[-1]:.3f}, {mean(seconds):.3f}, {max(seconds):.3f} s"
    bench.report.row(f"{what}: first, last, mean, slowest", spread, "", "", "")
