"""The same answer from every input format, the cost of `dedup`, and results that others open."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import pandas as pd
import zstandard

from bench.corpora import converted, debian, records
from bench.harness import WORKERS, Bench, Job, Pair, Run, unordered

COLUMNS = {
    "pairs": ["a", "b", "similarity"],
    "clusters": ["id", "cluster", "size"],
    "removed": ["id", "kept", "similarity"],
}
PANDAS_READERS = {"jsonl": partial(pd.read_json, lines=True), "csv": pd.read_csv}
DUCKDB_READERS = {"jsonl": "read_ndjson", "csv": "read_csv", "parquet": "read_parquet"}


def run(bench: Bench) -> None:
    kernel, blocks = debian.kernel(bench.data), debian.blocks(bench.data)
    shards = converted.zstd_shards(kernel)
    forms = (kernel, converted.parquet(kernel), shards)
    plain, columnar, compressed = bench.in_turns(*(Job("join", (form,)) for form in forms))
    bench.report.targets()
    _parquet(bench, columnar, plain)
    _zstd(bench, shards, compressed, plain)
    _tree(bench, plain)
    _dedup(bench, blocks)
    _packing(bench, blocks)
    _readers(bench, "results", records.sample(blocks, 80))
    no_pairs = records.write(bench.scratch / "no-pairs.jsonl", [("a", "one"), ("b", "two")])
    _readers(bench, "empty results", no_pairs)


def _parquet(bench: Bench, joined: Run, plain: Run) -> None:
    bench.report.same("kernel: rows from Parquet and JSON Lines", joined.same_rows(plain))
    bench.report.at_most("kernel: Parquet / JSON Lines", joined.seconds, plain.seconds, 1)


def _zstd(bench: Bench, shards: Path, joined: Run, plain: Run) -> None:
    once = median(_decompression_seconds(shards) for _ in range(bench.repeats))
    bench.report.same("kernel: rows from zstd shards and JSON Lines", joined.same_rows(plain))
    what = f"kernel: zstd / JSON Lines + twice {once:.2f} s to decompress on {WORKERS} threads"
    bench.report.at_most(what, joined.seconds, plain.seconds + 2 * once, 1)


def _packing(bench: Bench, corpus: Path) -> None:
    packed = bench.scratch / f"{corpus.name}.zst"
    _packing_seconds(corpus, packed)
    joined, deduplicated = bench.in_turns(Job("join", (packed,)), Job("dedup", (packed,)))
    kept = bench.scratch / "kept.jsonl"
    with zstandard.open(deduplicated.out / "kept" / packed.name) as stream:
        kept.write_bytes(stream.read())
    packing = median(_packing_seconds(kept, packed) for _ in range(bench.repeats))
    what = f"{packed.name}: `dedup` / `join` + 1.1 times {packing:.2f} s for zstd to pack the kept"
    bench.report.at_most(what, deduplicated.seconds, joined.seconds + 1.1 * packing, 1)


def _packing_seconds(source: Path, target: Path) -> float:
    start = time.perf_counter()
    with source.open("rb") as plain, target.open("wb") as out:
        zstandard.ZstdCompressor(threads=WORKERS).copy_stream(plain, out)
    return time.perf_counter() - start


def _decompression_seconds(shards: Path) -> float:
    def drain(shard: Path) -> None:
        buffer = bytearray(1 << 20)
        with zstandard.open(shard) as stream:
            while stream.readinto(buffer):
                pass

    start = time.perf_counter()
    with ThreadPoolExecutor(WORKERS) as pool:
        list(pool.map(drain, shards.iterdir()))
    return time.perf_counter() - start


def _tree(bench: Bench, plain: Run) -> None:
    tree = debian.kernel_tree(bench.data).resolve()
    # The files come in another order, which could lead to another plan. A few are not text.
    options = ("--input-format", "files", "--skip-bad", *plain.banding)
    joined = bench.nearjoin("join", tree, *options, repeats=1)

    def real_name(path: str) -> str:
        return str(Path(path).resolve().relative_to(tree))

    def comparable(pairs: set[Pair]) -> set[Pair]:
        return unordered({(a, b) for a, b in pairs if a != b and "/." not in f"/{a}/{b}"})

    found = {(real_name(a), real_name(b)) for a, b in joined.pairs()}
    what = f"kernel: pairs from the tree ({joined.seconds:.2f} s), but for dot files and links"
    bench.report.same(what, comparable(found) == comparable(plain.pairs()))


def _dedup(bench: Bench, blocks: Path) -> None:
    joined, deduped = bench.in_turns(Job("join", (blocks,)), Job("dedup", (blocks,)))
    bench.report.at_most("blocks: `dedup` / `join`", deduped.seconds, joined.seconds, 1.5)
    again = bench.nearjoin("join", deduped.out / "kept", *deduped.banding, repeats=1).summary
    bench.report.check(
        "blocks: pairs in what it kept", f"{again['pairs']:,}", "0", not again["pairs"]
    )
    kept, removed = again["documents"], deduped.summary["removed"]
    total = joined.summary["documents"]
    what = "blocks: kept + removed"
    bench.report.check(what, f"{kept:,} + {removed:,}", f"{total:,}", kept + removed == total)


def _readers(bench: Bench, what: str, corpus: Path) -> None:
    counts: dict[str, int] = {}
    for form in DUCKDB_READERS:
        joined = bench.nearjoin("join", corpus, "--format", form, repeats=1)
        deduped = bench.nearjoin("dedup", corpus, "--format", form, repeats=1)
        faults = []
        for table, source in {"pairs": joined, "clusters": joined, "removed": deduped}.items():
            # JSON Lines comes first, and its lines are what the other formats must match.
            if form == "jsonl":
                counts[table] = sum(1 for _ in source.lines(table))
            for reader in (_with_pandas, _with_duckdb):
                try:
                    rows, columns = reader(source.out / table, form)
                except (ValueError, OSError, duckdb.Error) as error:
                    faults.append(f"{table}: {str(error).splitlines()[0]}")
                    continue
                # With no rows, JSON Lines has nowhere to name its columns.
                named = columns == COLUMNS[table] or (form == "jsonl" and rows == 0)
                if rows != counts[table] or not named:
                    faults.append(f"{table}: {rows} rows of {columns}")
        measured = "; ".join(faults) or f"{sum(counts.values()):,} rows"
        name = f"{what} as {form}, in pandas and DuckDB"
        bench.report.check(name, measured, "every row and column", not faults)


def _with_pandas(table: Path, form: str) -> tuple[int, list[str]]:
    if form == "parquet":
        frame = pd.read_parquet(table)
    else:
        frame = pd.concat(map(PANDAS_READERS[form], table.glob("part-*")))
    return len(frame), list(frame.columns)


def _with_duckdb(table: Path, form: str) -> tuple[int, list[str]]:
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        result = database.execute(f"FROM {DUCKDB_READERS[form]}(?)", [str(table / "part-*")])
        return len(result.fetchall()), [column[0] for column in result.description]
