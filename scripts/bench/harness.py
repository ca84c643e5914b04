"""Runs nearjoin for the suites, and reads what it wrote."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from bench.measure import Argument, Environment, Measurement, measure, warm
from bench.report import Report

WORKERS = 2
Pair = tuple[str, str]


@dataclass(frozen=True)
class Run(Measurement):
    """The fastest of some repeats, with the highest peak memory of any."""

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
        prepare: Callable[[], object] = lambda: None,
    ) -> Run:
        """Time a command. Each `Path` in `args` is warmed; `prepare` runs before each repeat."""
        runs: list[Run] = []
        for _ in range(repeats or self.repeats):
            prepare()
            for arg in args:
                if isinstance(arg, Path):
                    warm(arg)
            # Or the run's own fsync would wait for what the benchmark has just written.
            os.sync()
            out = Path(tempfile.mkdtemp(dir=self.scratch)) / "out"
            destination = () if command == "query" else ("--out", out)
            once = measure([self.binary, command, *args, "-w", workers, *destination], env, limit)
            runs.append(Run(once.seconds, once.peak_mib, once.stdout, out))
        best, *others = sorted(runs, key=lambda run: run.seconds)
        for run in others:
            remove(run.out)
        return Run(best.seconds, max(run.peak_mib for run in runs), best.stdout, best.out)


def remove(directory: Path) -> None:
    if directory.exists():
        shutil.rmtree(directory)


def unordered(pairs: set[Pair]) -> set[Pair]:
    return {(min(pair), max(pair)) for pair in pairs}


def row_number(record_id: str) -> int:
    """The row of an id such as `fashion.npy[17]`."""
    return int(record_id.rpartition("[")[2].removesuffix("]"))
