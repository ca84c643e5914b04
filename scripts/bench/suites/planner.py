"""The planner's banding against the best of a sweep by hand, and its forecast against the clock."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from bench.corpora import debian, records
from bench.corpora.cache import cached
from bench.harness import WORKERS, Bench, Job, Run, remove, unordered
from bench.measure import Argument, RunError, measure
from bench.suites.vectors import COSINE, L2

Options = tuple[Argument, ...]

SHINGLES = ("word:1", "word:5", "char:3", "char:5")
THRESHOLDS = (0.5, 0.7, 0.9)
# The large corpora are sampled, for some of their cells would take minutes.
ONE_IN = 10
COSINE_SWEEP = [("--rows", rows) for rows in (16, 24, 32, 40, 48, 56, 64, 80)]
# Wider buckets collide more, and so need more rows.
L2_SWEEP = [
    ("--rows", rows, "--width", radii * L2.limit)
    for radii, choices in ((2, (4, 6, 8)), (3, (6, 9, 12)), (4, (9, 12, 15)), (6, (12, 16, 20, 24)))
    for rows in choices
]
# A run this many times as long as the planner's cannot be the best, so it is stopped.
PATIENCE = 1.5
FINALISTS = 2


@dataclass(frozen=True)
class Cell:
    name: str
    join: Options
    sweep: Sequence[Options]


def run(bench: Bench) -> None:
    bench.report.note(f"Each banding is timed once. The fastest {FINALISTS} then meet the planned.")
    bench.report.targets()
    for cell in _cells(bench.data):
        _sweep(bench, cell)
    _order(bench)


def check_forecast(bench: Bench, what: str, join: Options, seconds: float) -> None:
    """`join` has the options that `plan` shares with it."""
    plan = measure([bench.binary, "plan", *join, "-w", WORKERS, "--json"])
    forecast = json.loads(plan.stdout)["expected"]["seconds"]
    ratio, measured = forecast / seconds, f"{forecast:.2f} / {seconds:.2f} s"
    is_near = 1 / 3 <= ratio <= 3
    bench.report.check(f"{what}: forecast / time", measured, "within 3x", is_near, f"{ratio:.2f}x")


def _cells(data: Path) -> Iterator[Cell]:
    large = [debian.blocks(data), debian.kernel(data)]
    sampled = [records.sample(corpus, ONE_IN) for corpus in large]
    corpora = [debian.glosses(data), debian.makers(data), *sampled]
    for corpus, shingle, threshold in product(corpora, SHINGLES, THRESHOLDS):
        join = (corpus, "--shingle", shingle, "--threshold", threshold)
        yield Cell(f"{corpus.name}, `{shingle}` at {threshold}", join, _bandings(threshold))
    for corpus in large:
        yield Cell(corpus.name, (corpus,), _bandings(0.8))
    fashion = debian.fashion(data)
    yield Cell(f"{fashion.name}, {L2}", (fashion, *L2.options), L2_SWEEP)
    yield Cell(f"{fashion.name}, {COSINE}", (fashion, *COSINE.options), COSINE_SWEEP)


def _bandings(threshold: float) -> list[Options]:
    """Those that just reach the default recall. Set in full, they need no sample and one pass."""
    all_rows = (2, 3, 4, 5, 6, 7, 8, 10, 13, 16, 20, 25, 32)
    bands = {rows: math.ceil(math.log(0.01) / math.log1p(-(threshold**rows))) for rows in all_rows}
    return [("--bands", bands[rows], "--rows", rows) for rows in all_rows if bands[rows] <= 700]


def _sweep(bench: Bench, cell: Cell) -> None:
    first = bench.nearjoin("join", *cell.join, repeats=1)
    remove(first.out)
    seconds: dict[Options, float] = {}
    for banding in cell.sweep:
        limit = PATIENCE * min([first.seconds, *seconds.values()]) + 0.2
        try:
            joined = bench.nearjoin("join", *cell.join, *banding, repeats=1, limit=limit)
        except RunError:
            continue  # too slow, or a banding that cannot run
        seconds[banding] = joined.seconds
        remove(joined.out)
    finalists = sorted(seconds, key=lambda banding: seconds[banding])[:FINALISTS]
    runs = bench.in_turns(*(Job("join", (*cell.join, *banding)) for banding in ((), *finalists)))
    planned, *by_hand = runs
    what = f"{cell.name}: planned ({_banding(planned)})"
    if by_hand:
        best = min(by_hand, key=lambda joined: joined.seconds)
        what += f" / best by hand ({_banding(best)})"
        bench.report.at_most(what, planned.seconds, best.seconds, 1.5)
    else:
        bench.report.check(what, f"{planned.seconds:.2f} s; all by hand stopped", "≤ 1.5x", True)
    check_forecast(bench, cell.name, cell.join, planned.seconds)
    for joined in runs:
        remove(joined.out)


def _banding(joined: Run) -> str:
    plan = joined.summary["plan"]
    return f"{plan['bands']} of {plan['rows']}"


def _order(bench: Bench) -> None:
    glosses, fashion = debian.glosses(bench.data), debian.fashion(bench.data)
    plain, ordered = (
        bench.nearjoin("join", corpus, "--shingle", "char:3", "--threshold", 0.5, repeats=1)
        for corpus in (glosses, records.by_length(glosses, bench.scratch))
    )
    is_same = plain.summary["plan"] == ordered.summary["plan"]
    is_same &= unordered(plain.pairs()) == unordered(ordered.pairs())
    bench.report.same(f"{glosses.name} sorted by length: plan and pairs", is_same)

    images = np.load(fashion)
    by_norm = images[np.argsort(np.linalg.norm(images, axis=1))]
    moved = cached(bench.scratch / "fashion-sorted.npy", lambda path: np.save(path, by_norm))
    plain, ordered = bench.in_turns(*(Job("join", (it, *L2.options)) for it in (fashion, moved)))
    is_same = all(plain.summary[key] == ordered.summary[key] for key in ("plan", "pairs"))
    bench.report.same(f"{fashion.name} sorted by norm: plan and count of pairs", is_same)
    bench.report.at_most(f"{fashion.name} sorted / not", ordered.seconds, plain.seconds, 1.5)
