"""Checks that two builds give the same rows, and that each carries on the other's stores.

    python3 scripts/cross_check.py NEARJOIN OTHER...

OTHER is the command line that starts the second build, such as an emulator and its program.
"""

import json
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

Program = Sequence[str]
Tables = dict[str, list[bytes]]

FIXTURES = Path(__file__).resolve().parents[1] / "tests/fixtures"
RECORDS = 400
ODD_WORDS = ["Crème", "STRASSE", "渡轮", "Ωμέγα", 'say "so"', "a\\b", "tab\t", "line\n", "42"]

# Each is the kind of record, and the flags that a join and a store of it take.
METRICS = [
    ("text", "--threshold 0.6"),
    ("text", "--threshold 0.7 --shingle char:5"),
    ("vector", "--metric cosine --threshold 0.99"),
    ("vector", "--metric l2 --radius 0.6"),
    ("vector", "--metric lp:0.5 --radius 60 --bands 8 --rows 3 --width 2000"),
    ("bits", "--metric hamming --radius 6"),
]
OTHER_RUNS = [
    "dedup text-1.jsonl --threshold 0.6",
    "join text-1.jsonl --metric containment",
    "trim text-1.jsonl",
    "match text-1.jsonl --against text-2.jsonl",
    "match vector-1.jsonl --against vector-2.jsonl --metric cosine",
    "match bits-1.jsonl --against bits-2.jsonl --metric hamming --field bits",
]


def write_inputs(directory: Path) -> None:
    """Two files of each kind. Half of the records are near-copies, and some ids are in both."""
    rng = random.Random(1)
    words = [f"{rng.getrandbits(rng.randrange(8, 90)):x}" for _ in range(3000)] + ODD_WORDS * 40
    kinds: dict[str, tuple[Callable[[], list[Any]], Callable[[list[Any]], object]]] = {
        "text": (lambda: rng.choices(words, k=rng.randrange(40, 200)), " ".join),
        "vector": (lambda: [rng.gauss(0, 1) for _ in range(70)], list),
        "bits": (lambda: rng.choices("0123456789abcdef", k=32), "".join),
    }
    for kind, (fresh, value) in kinds.items():
        items: list[list[Any]] = []
        for _ in range(RECORDS):
            item = fresh()
            if items and rng.random() < 0.5:
                item = [item[0], *rng.choice(items)[1:]]
            items.append(item)
        half = RECORDS // 2
        for file, first_id, part in [(1, 0, items[:half]), (2, half - 50, items[half:])]:
            records = ({"id": id, kind: value(item)} for id, item in enumerate(part, first_id))
            lines = (json.dumps(r, ensure_ascii=rng.random() < 0.5) + "\n" for r in records)
            (directory / f"{kind}-{file}.jsonl").write_text("".join(lines), encoding="utf-8")


class Check:
    def __init__(self, directory: Path, first: Program, second: Program) -> None:
        self.directory, self.first, self.second = directory, first, second

    def run(self, program: Program, line: str) -> None:
        done = subprocess.run([*program, *line.split()], cwd=self.directory, capture_output=True)
        if done.returncode != 0:
            sys.exit(f"{' '.join(program)} {line}: {done.stderr.decode()}")

    def tables(self, program: Program, line: str) -> Tables:
        """The sorted rows of each table that the run writes."""
        out = self.directory / "out"
        shutil.rmtree(out, ignore_errors=True)
        self.run(program, f"{line} --out out")
        return {
            table.name: sorted(row for p in table.iterdir() for row in p.read_bytes().splitlines())
            for table in out.iterdir()
            if table.is_dir()
        }

    def agree(self, what: str, outcomes: list[Tables]) -> None:
        rows = sum(map(len, outcomes[0].values()))
        if not rows or any(outcome != outcomes[0] for outcome in outcomes):
            sys.exit(f"{what}: {'the rows differ' if rows else 'there is no row to compare'}")
        print(f"{rows:6} rows agree: {what}", flush=True)

    def same_rows(self, line: str) -> None:
        portable = ["env", "NEARJOIN_SIMD=portable", *self.second]
        self.agree(line, [self.tables(p, line) for p in (self.first, self.second, portable)])

    def same_store(self, kind: str, flags: str) -> None:
        outcomes, first, second = [], self.first, self.second
        for maker, updater in [(first, first), (first, second), (second, first)]:
            shutil.rmtree(self.directory / "store", ignore_errors=True)
            self.run(maker, f"update store {kind}-1.jsonl --field {kind} {flags}")
            feed = self.tables(updater, f"update store {kind}-2.jsonl")
            self.run(maker, "check store")
            outcomes.append(feed | self.tables(maker, "export store"))
        self.agree(f"a store of {kind} that changes hands, {flags}", outcomes)

    def same_fixture(self, fixture: Path) -> None:
        settings = json.loads((fixture / "manifest.json").read_text())["store"]["settings"]
        size = settings["dimension"]
        value = {"vector": [0.1] * size} if size else {"text": "creme brulee for 4"}
        groups = dict.fromkeys(settings.get("group", []), 1)
        records = (json.dumps({"id": id, **groups, **value}) for id in ("new", "newer"))
        (self.directory / "new.jsonl").write_text("\n".join(records))
        is_dedup = settings.get("kind") == "dedup"
        line = "dedup new.jsonl --store store" if is_dedup else "update store new.jsonl"
        outcomes = []
        for program in (self.first, self.second):
            shutil.rmtree(self.directory / "store", ignore_errors=True)
            shutil.copytree(fixture, self.directory / "store")
            self.run(program, "check store")
            outcomes.append(self.tables(program, line))
            self.run(program, "check store")
        self.agree(fixture.name, outcomes)


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as directory:
        write_inputs(Path(directory))
        check = Check(Path(directory), [str(Path(sys.argv[1]).resolve())], sys.argv[2:])
        for kind, flags in METRICS:
            check.same_rows(f"join {kind}-1.jsonl --field {kind} {flags}")
            check.same_store(kind, flags)
        for line in OTHER_RUNS:
            check.same_rows(line)
        for fixture in sorted(FIXTURES.glob("store-*")):
            check.same_fixture(fixture)


if __name__ == "__main__":
    main()
