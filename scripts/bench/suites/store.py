"""What a store costs to create, to update night after night, and to query."""

from functools import partial
from pathlib import Path
from statistics import mean, median

from bench.corpora import debian, records
from bench.corpora.cache import cached
from bench.corpora.synthetic import Texts
from bench.harness import WORKERS, Bench, Job, Run, remove, unordered
from bench.measure import measure, measure_module

BUDGET_MIB = 128
SMALL_NIGHTS = 100
NIGHTS_COMPARED = 5  # at each end: a single night is too short to time well
DATASKETCH_ONE_IN = 20
TEXTS, TEXT_WORDS, COPY_EVERY = 100_000, 50, 10
NEAR_COPIES, NEAR_WORDS = 60_000, 100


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
    _nightly_dedup(bench, blocks, old, new)
    _copies(bench)
    _near_copies(bench)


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


def _copies(bench: Bench) -> None:
    """Without `--out`, since a feed lists every pair."""
    plain = Texts(TEXTS, 0, TEXT_WORDS).file(bench.data)
    texts = list(records.read(plain))
    page = texts[0][1]
    with_copies = records.write(
        bench.scratch / "copies.jsonl",
        ((name, text if n % COPY_EVERY else page) for n, (name, text) in enumerate(texts)),
    )
    store = bench.scratch / "copies.store"

    def create(corpus: Path) -> tuple[float, float]:
        remove(store)
        seconds = measure([bench.binary, "update", store, corpus, "-w", WORKERS]).seconds
        return seconds, records.megabytes(store)

    rounds = [(create(with_copies), create(plain)) for _ in range(bench.repeats)]
    ours, theirs = (sorted(runs)[len(runs) // 2] for runs in zip(*rounds, strict=True))
    what = f"a store of {TEXTS:,} texts, one in {COPY_EVERY} the same page / without copies"
    bench.report.at_most(what, ours[0], theirs[0], 2)
    bench.report.at_most(f"{what}: size", ours[1], theirs[1], 2, "MB")


def _near_copies(bench: Bench) -> None:
    near = Texts(NEAR_COPIES, NEAR_WORDS - 1, 1).file(bench.data)
    unrelated = Texts(NEAR_COPIES, 0, NEAR_WORDS).file(bench.data)
    gone = bench.scratch / "gone.txt"
    gone.write_text("".join(f"{name}\n" for name, _ in list(records.read(near))[::100]))
    store = bench.scratch / "clusters.store"
    fresh = partial(remove, store)
    baseline, created, deleted = bench.in_turns(
        Job("update", (store, unrelated, "--clusters-only"), prepare=fresh),
        Job("update", (store, near, "--clusters-only"), prepare=fresh),
        Job("update", (store, "--delete", gone)),
    )
    what = f"`--clusters-only` on {NEAR_COPIES:,} near-copies"
    bench.report.at_most(f"{what} / on unrelated texts", created.seconds, baseline.seconds, 6)
    bench.report.at_most(f"{what}: deleting 1% / the same", deleted.seconds, baseline.seconds, 6)


def _nightly_dedup(bench: Bench, blocks: Path, old: Path, new: Path) -> None:
    store = bench.scratch / "seen"
    whole, first, night = bench.in_turns(
        Job("dedup", (blocks,)),
        Job("dedup", (old, "--store", store), prepare=partial(remove, store)),
        Job("dedup", (new, "--store", store)),
    )
    what = "a night of 1% of `dedup --store` / a whole `dedup`"
    bench.report.at_most(what, night.seconds, whole.seconds, 0.15)
    bench.report.row("its first night, of 99%", f"{first.seconds:.2f} s", "", "", "")
