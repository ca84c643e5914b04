"""Runs nearjoin for the suites, and reads what it wrote."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import orjson

from bench.measure import Argument, Environment, Measurement, measure, warm
from bench.report import Report

WORKERS = 2
Pair = tuple[str, str]


@dataclass(frozen=True)
class Run(Measurement):
    """The median of some repeats, with the highest peak memory of any."""

    out: Path

    @property
    def summary(self) -> Any:
        return orjson.loads((self.out / "summary.json").read_bytes())

    @property
    def banding(self) -> tuple[Argument, ...]:
        """The options that make another run use this one's bands."""
        plan = self.summary["plan"]
        return "--bands", plan["bands"], "--rows", plan["rows"]

    def lines(self, table: str) -> Iterator[bytes]:
        for part in (self.out / table).glob("part-*"):
            with part.open("rb") as lines:
                yield from lines

    def pairs(self) -> set[Pair]:
        return {(row["a"], row["b"]) for row in map(orjson.loads, self.lines("pairs"))}

    def same_rows(self, other: "Run") -> bool:
        tables = ("pairs", "clusters")
        return all(sorted(self.lines(table)) == sorted(other.lines(table)) for table in tables)


@dataclass(frozen=True)
class Job:
    """A command to time. Each `Path` in `args` is warmed; `prepare` runs before each repeat."""

    command: str
    args: tuple[Argument, ...]
    workers: int = WORKERS
    env: Environment | None = None
    limit: float = 0
    prepare: Callable[[], object] = lambda: None


@dataclass(frozen=True)
class Bench:
    binary: str
    data: Path  # kept between runs
    scratch: Path  # removed after the suite
    repeats: int
    peers: list[str]
    report: Report

    def nearjoin(
        self,
        command: str,
        *args: Argument,
        workers: int = WORKERS,
        repeats: int | None = None,
        env: Environment | None = None,
        limit: float = 0,
    ) -> Run:
        job = Job(command, args, workers, env, limit)
        return _median([self._once(job) for _ in range(repeats or self.repeats)])

    def in_turns(self, *jobs: Job) -> list[Run]:
        """Time jobs that are to be compared, so that a drift in the machine's speed hits all."""
        rounds = [[self._once(job) for job in jobs] for _ in range(self.repeats)]
        return [_median(runs) for runs in zip(*rounds, strict=True)]

    def _once(self, job: Job) -> Run:
        job.prepare()
        for arg in job.args:
            if isinstance(arg, Path):
                warm(arg)
        # Or the run's own fsync would wait for what the benchmark has just written.
        os.sync()
        out = Path(tempfile.mkdtemp(dir=self.scratch)) / "out"
        destination = () if job.command == "query" else ("--out", out)
        command = [self.binary, job.command, *job.args, "-w", job.workers, *destination]
        once = measure(command, job.env, job.limit)
        return Run(once.seconds, once.peak_mib, once.stdout, out)


def _median(runs: Sequence[Run]) -> Run:
    middle = sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
    for run in runs:
        if run is not middle:
            remove(run.out)
    return replace(middle, peak_mib=max(run.peak_mib for run in runs))


def remove(directory: Path) -> None:
    if directory.exists():
        shutil.rmtree(directory)


def unordered(pairs: set[Pair]) -> set[Pair]:
    return {(min(pair), max(pair)) for pair in pairs}


def row_number(record_id: str) -> int:
    """The row of an id such as `fashion.npy[17]`."""
    return int(record_id.rpartition("[")[2].removesuffix("]"))
