"""The planner's banding against the best of a sweep by hand."""

from collections.abc import Sequence
from pathlib import Path

from bench.corpora import debian
from bench.harness import Bench, Job, Run, remove
from bench.measure import Argument, RunError, TooSlowError
from bench.suites.vectors import COSINE, L2

Options = tuple[Argument, ...]

TEXT_SWEEP = [("--rows", rows) for rows in (2, 3, 4, 5, 6, 7, 8, 10)]
COSINE_SWEEP = [("--rows", rows) for rows in (16, 24, 32, 40, 48, 56, 64, 80)]
# Wider buckets collide more, and so need more rows.
L2_SWEEP = [
    ("--rows", rows, "--width", radii * L2.limit)
    for radii, choices in ((2, (4, 6, 8)), (3, (6, 9, 12)), (4, (9, 12, 15)), (6, (12, 16, 20, 24)))
    for rows in choices
]
# A run this many times as long as the planner's cannot be the best, so it is stopped.
PATIENCE = 2
FINALISTS = 2


def run(bench: Bench) -> None:
    fashion = debian.fashion(bench.data)
    bench.report.note(f"Each banding is timed once. The fastest {FINALISTS} then meet the planned.")
    cases: list[tuple[str, Path, Options, Sequence[Options]]] = [
        ("kernel.jsonl", debian.kernel(bench.data), (), TEXT_SWEEP),
        ("blocks.jsonl", debian.blocks(bench.data), (), TEXT_SWEEP),
        (f"fashion.npy, {L2}", fashion, L2.options, L2_SWEEP),
        (f"fashion.npy, {COSINE}", fashion, COSINE.options, COSINE_SWEEP),
    ]
    times = {
        name: _sweep(bench, name, (corpus, *options), sweep)
        for name, corpus, options, sweep in cases
    }
    bench.report.targets()
    for name, (planned, best) in times.items():
        bench.report.at_most(f"{name}: planned / best by hand", planned, best, 1.3)


def _sweep(bench: Bench, name: str, join: Options, sweep: Sequence[Options]) -> tuple[float, float]:
    """The seconds of the planner's choice, and of the best banding by hand."""
    bench.report.table(name, "Bands", "Rows", "Width", "Candidates", "Seconds")
    planned = bench.nearjoin("join", *join, repeats=1)
    _show(bench, "planned", planned)
    limit = PATIENCE * planned.seconds + 1
    seconds = {}
    for banding in sweep:
        label = f"`{' '.join(map(str, banding))}`"
        try:
            joined = bench.nearjoin("join", *join, *banding, repeats=1, limit=limit)
        except TooSlowError:
            bench.report.row(label, "", "", "", "", f"over {limit:.1f}")
        except RunError as error:
            bench.report.row(label, "", "", "", "", str(error).splitlines()[-1])
        else:
            seconds[banding] = joined.seconds
            _show(bench, label, joined)
    if not seconds:
        raise RunError(f"{name}: no banding of the sweep finished")
    finalists = sorted(seconds, key=lambda banding: seconds[banding])[:FINALISTS]
    planned, *again = bench.in_turns(
        *(Job("join", (*join, *banding)) for banding in ((), *finalists))
    )
    return planned.seconds, min(joined.seconds for joined in again)


def _show(bench: Bench, label: str, joined: Run) -> None:
    summary = joined.summary
    plan = (summary["plan"][key] for key in ("bands", "rows", "width"))
    cells = ("" if value is None else f"{value:g}" for value in plan)
    bench.report.row(label, *cells, f"{summary['candidates']:,}", f"{joined.seconds:.2f}")
    remove(joined.out)
