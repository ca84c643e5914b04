"""Wall time and peak memory of one command."""

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

Argument = str | int | float | Path
# Changes to the environment; None removes a variable.
Environment = Mapping[str, str | None]


class RunError(Exception):
    """A command failed."""


class TooSlowError(RunError):
    """A command was stopped at its time limit."""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_mib: float  # of the largest process, where the command starts several
    stdout: bytes


def measure(
    command: Sequence[Argument], env: Environment | None = None, limit: float = 0
) -> Measurement:
    words = [str(word) for word in command]
    merged = {**os.environ, **(env or {})}
    stopwatch = [sys.executable, "-I", "-S", str(Path(__file__).with_name("stopwatch.py"))]
    # Output goes to a file, so that a slow reader of a pipe is no part of the time.
    with tempfile.NamedTemporaryFile("r") as result, tempfile.TemporaryFile() as stdout:
        process = subprocess.run(
            [*stopwatch, result.name, str(limit), *words],
            env={name: value for name, value in merged.items() if value is not None},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=subprocess.PIPE,
            check=False,
        )
        status, seconds, peak_kib = map(float, result.read().split() or (1, 0, 0))
        if status and 0 < limit <= seconds:
            raise TooSlowError(f"{shlex.join(words)}\nstopped after {limit:.1f} s")
        if status:
            last_words = process.stderr.decode(errors="replace").strip()[-2000:]
            raise RunError(f"{shlex.join(words)}\nexit status {status:.0f}\n{last_words}")
        stdout.seek(0)
        return Measurement(seconds, peak_kib / 1024, stdout.read())


def measure_module(module: str, *args: Argument, env: Environment | None = None) -> Measurement:
    """Run a module of this package in a process of its own."""
    return measure([sys.executable, "-P", "-m", module, *args], env)


def warm(path: Path) -> None:
    """Bring a file, or all the files of a directory, into the page cache."""
    buffer = bytearray(1 << 22)
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb", buffering=0) as stream:
                while stream.readinto(buffer):
                    pass


def cpu_info(field: str) -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        name, _, value = line.partition(":")
        if name.strip() == field:
            return value.strip()
    return ""
