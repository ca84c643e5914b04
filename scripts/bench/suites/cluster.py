"""Reading from an object store that is slow to answer, and resuming a run that was killed."""

import subprocess
from contextlib import suppress
from pathlib import Path
from statistics import median

from bench import s3
from bench.corpora import converted, debian
from bench.harness import WORKERS, Bench, Job, remove
from bench.measure import RunError, measure, warm

DELAY = 0.030
SHARDS = 64
KILLED_AT = 0.8


def run(bench: Bench) -> None:
    kernel = debian.kernel(bench.data)
    bench.report.targets()
    with s3.server(bench.scratch / "s3") as port:
        _latency(bench, port, f"{SHARDS} zstd shards", converted.zstd_shards(kernel, SHARDS))
        _latency(bench, port, "Parquet", converted.parquet(kernel))
    _resuming(bench, debian.blocks(bench.data))


def _latency(bench: Bench, port: int, name: str, corpus: Path) -> None:
    url, proxies = s3.upload(port, corpus), [s3.Proxy(port, 0), s3.Proxy(port, DELAY)]
    jobs = [Job("join", (url,), env=proxy.env, prepare=proxy.pieces.clear) for proxy in proxies]
    local, prompt, delayed = bench.in_turns(Job("join", (corpus,)), *jobs)
    size = sum(file.stat().st_size for file in (corpus.iterdir() if corpus.is_dir() else [corpus]))
    what = f"kernel as {name} in S3"
    bench.report.same(f"{what}: rows, against local files", delayed.same_rows(local))
    bench.report.at_most(f"{what}: 30 ms a request / none", delayed.seconds, prompt.seconds, 1.5)
    fetched = sum(proxies[1].pieces)
    bench.report.at_most(f"{what}: fetched / stored", fetched / 1e6, size / 1e6, 2.1, "MB")


def _resuming(bench: Bench, corpus: Path) -> None:
    out, work = bench.scratch / "out", bench.scratch / "work"
    plain = [bench.binary, "dedup", str(corpus), "-w", str(WORKERS), "--out", str(out)]
    resumable = [*plain, "--work-dir", str(work)]

    def start_afresh() -> None:
        remove(out)
        remove(work)
        warm(corpus)
        subprocess.run(["sync"], check=True)

    rounds = []
    for _ in range(bench.repeats):
        start_afresh()
        fresh = measure(plain).seconds
        start_afresh()
        undisturbed = measure(resumable).seconds
        start_afresh()
        with suppress(subprocess.TimeoutExpired):
            limit = KILLED_AT * undisturbed
            subprocess.run(resumable, timeout=limit, stderr=subprocess.DEVNULL, check=True)
            raise RunError("dedup finished before it could be killed; the machine is too uneven")
        rounds.append((fresh, undisturbed, measure(resumable).seconds))
    fresh, undisturbed, resumed = map(median, zip(*rounds, strict=True))
    bench.report.at_most("blocks: dedup with --work-dir / without", undisturbed, fresh, 1.2)
    bench.report.at_most("blocks: dedup after a kill at 80% / afresh", resumed, fresh, 0.4)
