"""Run benchmark suites and print Markdown tables. Exits 1 if a target is missed or a run fails."""

import argparse
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path

from bench.harness import WORKERS, Bench
from bench.measure import RunError, cpu_info
from bench.report import Report
from bench.suites import (
    budget,
    cliffs,
    cluster,
    formats,
    growth,
    match,
    peers,
    planner,
    python,
    questions,
    rivals,
    scale,
    shared,
    speed,
    store,
    store_growth,
    vectors,
)

SUITES = {
    "peers": peers.run,
    "rivals": rivals.run,
    "speed": speed.run,
    "scale": scale.run,
    "budget": budget.run,
    "growth": growth.run,
    "cliffs": cliffs.run,
    "formats": formats.run,
    "store": store.run,
    "cluster": cluster.run,
    "questions": questions.run,
    "match": match.run,
    "shared": shared.run,
    "python": python.run,
    "vectors": vectors.run,
    "planner": planner.run,
    "largest": growth.run_largest,
    "million": match.run_largest,
    "store-growth": store_growth.run,
    "store-nights": store_growth.run_nights,
    "store-s3": store_growth.run_in_s3,
}
ONLY_WHEN_NAMED = {"largest", "million", "store-growth"}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench.sh", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA", help="where the corpora are kept")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--binary", required=True, help=argparse.SUPPRESS)
    parser.add_argument(
        "--repeats", type=int, default=3, metavar="N", help="time nearjoin as the median of N (3)"
    )
    parser.add_argument(
        "--peers",
        type=lambda names: names.split(","),
        default=list(peers.SAMPLING),
        metavar="A,B",
        help=f"the peers to run ({','.join(peers.SAMPLING)})",
    )
    args = parser.parse_intermixed_args()
    for asked, known in ((args.suites, SUITES), (args.peers, peers.SAMPLING)):
        if unknown := set(asked) - set(known):
            parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(known)}")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if not shutil.which(args.binary):
        parser.error(f"{args.binary} is not an executable")
    return args


def main() -> int:
    args = parse_arguments()
    report = Report()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    report.note(
        f"{cpu_info('model name') or platform.machine()}, {os.cpu_count()} cores, "
        f"{memory / 2**30:.0f} GiB. Unless a row says otherwise, nearjoin has {WORKERS} workers "
        f"and a warm page cache, writes its results to disk, and is timed from process start to "
        f"exit as the median of {args.repeats}. Runs that are compared take turns."
    )
    for name in args.suites or [name for name in SUITES if name not in ONLY_WHEN_NAMED]:
        report.heading(name)
        with tempfile.TemporaryDirectory(prefix="scratch-", dir=args.data) as scratch:
            bench = Bench(args.binary, args.data, Path(scratch), args.repeats, args.peers, report)
            try:
                SUITES[name](bench)
            except RunError as error:
                # The other suites may still have something to say.
                report.failure(str(error))
    report.note(f"{report.met} met, {report.missed} missed, {report.failed} failed to run.")
    return 1 if report.missed or report.failed else 0


if __name__ == "__main__":
    sys.exit(main())
