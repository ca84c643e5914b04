"""How a store's costs grow with its size, over many nights, and in object storage."""

import os
import resource
import subprocess
import time
from itertools import islice
from pathlib import Path
from statistics import median

import orjson

from bench import s3
from bench.corpora import glosses, records
from bench.harness import WORKERS, Bench, remove
from bench.measure import measure, warm

# `STORE_RECORDS` makes it smaller, for the largest takes 40 GB of disk.
LARGE = int(os.environ.get("STORE_RECORDS", "30000000"))
SMALL, NIGHT, NIGHTS = 3_000_000, 30_000, 100
BUDGET_MIB = 2048
MEMORY = ("--memory", f"{BUDGET_MIB}M")
QUERIES, SINGLE_QUERIES = 30_000, 40
DELAY = 0.03


def run(bench: Bench) -> None:
    small, large = (_costs(bench, count) for count in (LARGE // 10, LARGE))
    bench.report.targets()
    bounds = {"creating": 13, "a night": 2, "one query": 1.5, "a batch of queries": 1.5}
    for what, most in bounds.items():
        title = f"{what}: {LARGE:,} mixed records / a tenth of them"
        bench.report.at_most(title, large[what], small[what], most)
    bench.report.within_budget("the largest run", large["peak"], BUDGET_MIB)


def _costs(bench: Bench, count: int) -> dict[str, float]:
    corpus, store = glosses.mixed(bench.data, count, bench.scratch), bench.scratch / "store"
    queries = _queries(bench, corpus)
    created = bench.nearjoin("update", store, corpus, *MEMORY, repeats=1)
    corpus.unlink()
    plan, size = created.summary["plan"], records.megabytes(store) * 1e6 / count
    warm(store)
    # As a string the store is not read through again each time.
    nights = [
        bench.nearjoin("update", str(store), _night(bench, count, night), *MEMORY, repeats=1)
        for night in range(5)
    ]
    command = (bench.binary, "query", store, "-w", WORKERS, *MEMORY)
    warm(store)
    texts = [text for _, text in islice(records.read(queries), SINGLE_QUERIES)]
    costs = {
        "creating": created.seconds,
        "a night": median(night.seconds for night in nights),
        "one query": median(measure([*command, f"--text={text}"]).seconds for text in texts),
        "a batch of queries": bench.nearjoin("query", str(store), queries, *MEMORY).seconds,
        "peak": max(run.peak_mib for run in (created, *nights)),
    }
    bench.report.note(
        f"{count:,} records: {plan['bands']} bands of {plan['rows']} rows, {size:.0f} bytes a "
        f"record, {created.summary['spilled_bytes'] / count:.0f} spilled; a night makes "
        f"{nights[-1].summary['candidates']:,} comparisons."
    )
    for what, run in (("Creating", created), ("The last night", nights[-1])):
        stages = run.summary["seconds"].items()
        slow = (f"{name} {seconds:.2f}" for name, seconds in stages if seconds > run.seconds / 25)
        bench.report.note(f"{what}, in seconds: {', '.join(slow)}.")
    remove(store)
    return costs


def _night(bench: Bench, stored: int, night: int) -> Path:
    return glosses.mixed(bench.data, NIGHT, bench.scratch, stored + night * NIGHT)


def _queries(bench: Bench, corpus: Path) -> Path:
    """Near-copies of stored records."""
    edited = ((name, f"{text} edited") for name, text in islice(records.read(corpus), QUERIES))
    return records.write(bench.scratch / "queries.jsonl", edited)


def run_nights(bench: Bench) -> None:
    """The nights double the store, so its first segment is merged too."""
    store = bench.scratch / "store"
    command = (bench.binary, "update", store, "-w", WORKERS, *MEMORY)
    measure([*command, glosses.mixed(bench.data, SMALL, bench.scratch)])
    megabytes, seconds = [], []
    for night in range(NIGHTS):
        arrivals = _night(bench, SMALL, night)
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
        seconds.append(measure([*command, arrivals]).seconds)
        megabytes.append((resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before) / 2e3)
        arrivals.unlink()
    bench.report.targets()
    what = f"{NIGHTS} nights of {NIGHT:,} on {SMALL:,} records"
    bench.report.at_most(
        f"{what}: most written / median", max(megabytes), median(megabytes), 10, "MB"
    )
    spread = f"{seconds[0]:.2f}, {median(seconds):.2f}, {max(seconds):.2f} s"
    bench.report.row(f"{what}: first, median, slowest", spread, "", "", "")
    bench.report.row("the store afterwards", f"{records.megabytes(store):,.0f} MB", "", "", "")


def run_in_s3(bench: Bench) -> None:
    corpus = glosses.mixed(bench.data, SMALL, bench.scratch)
    queries, url, report = _queries(bench, corpus), f"s3://{s3.BUCKET}/store", bench.report
    with s3.server(bench.scratch / "minio") as port:
        proxy = s3.Proxy(port, DELAY)
        direct = {**proxy.env, "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}
        update = (bench.binary, "update", url, "-w", WORKERS, *MEMORY)
        created = measure([*update, corpus], direct)
        nights = [measure([*update, _night(bench, SMALL, night)], direct) for night in range(3)]
        report.note(
            f"{SMALL:,} mixed records and three nights in MinIO, which shares the cores. Creating "
            f"took {created.seconds:.0f} s, and a night {nights[-1].seconds:.1f} s. Queries go "
            f"through a proxy that adds {DELAY * 1e3:.0f} ms to each request."
        )
        report.targets()
        latencies, requests = _one_by_one(bench, url, proxy, queries)
        slowest = max(latencies)
        measured = f"median {median(latencies) * 1e3:.0f} ms, slowest {slowest * 1e3:.0f} ms"
        trips = int(slowest // DELAY)
        report.check("a warm query's round trips", measured, "≤ 4", trips <= 4, f"at most {trips}")
        report.row("its requests", f"median {median(requests):.0f}", "", "", "")
        query = (bench.binary, "query", url, "-w", WORKERS, *MEMORY)
        text = next(iter(records.read(queries)))[1]
        cold = measure([*query, f"--text={text}"], proxy.env)
        report.row("one query from process start", f"{cold.seconds * 1e3:.0f} ms", "", "", "")
        for count in (QUERIES // 10, QUERIES):
            batch = records.write(
                bench.scratch / "batch.jsonl", islice(records.read(queries), count)
            )
            proxy.requests.clear()
            run = measure([*query, batch], proxy.env)
            rate, what = count / run.seconds, f"a batch of {count:,}, from process start"
            measured = f"{rate:,.0f} a second, {len(proxy.requests):,} requests"
            report.check(what, measured, "≥ 300", rate >= 300)
            report.within_budget(what, run.peak_mib, BUDGET_MIB)


def _one_by_one(
    bench: Bench, url: str, proxy: s3.Proxy, queries: Path
) -> tuple[list[float], list[int]]:
    """The seconds and the requests of each query to one process, after as many others."""
    env = {name: value for name, value in {**os.environ, **proxy.env}.items() if value is not None}
    command, pipe = [bench.binary, "query", url, *MEMORY], subprocess.PIPE
    latencies, requests = [], []
    with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, bufsize=0) as process:
        assert process.stdin and process.stdout
        for _, text in islice(records.read(queries), 10 * SINGLE_QUERIES):
            proxy.requests.clear()
            started = time.monotonic()
            process.stdin.write(orjson.dumps({"text": text}) + b"\n")
            process.stdout.readline()
            latencies.append(time.monotonic() - started)
            requests.append(len(proxy.requests))
    return latencies[len(latencies) // 2 :], requests[len(requests) // 2 :]
