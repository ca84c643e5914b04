"""Work that could grow with the square of the corpus: shared sentences, exact joins, `--strict`."""

from pathlib import Path

from bench import exact_text
from bench.corpora import debian, glosses, records
from bench.corpora.synthetic import Texts
from bench.harness import Bench, Job
from bench.suites.planner import check_forecast

MIXED = 20_000_000
BUDGET = ("--no-pairs", "--memory", "256M")
NEAR_COPIES = Texts(60_000, shared_words=200, own_words=5)
UNRELATED = Texts(60_000, shared_words=0, own_words=205)
LARGEST = 100_000_000


def run(bench: Bench) -> None:
    bench.report.targets()
    _shared_sentences(bench)
    for corpus in (debian.kernel(bench.data), debian.blocks(bench.data)):
        _exact(bench, corpus)
    unrelated, copies = bench.in_turns(
        *(Job("dedup", (texts.file(bench.data), "--strict")) for texts in (UNRELATED, NEAR_COPIES))
    )
    what = f"`dedup --strict` of {NEAR_COPIES.count:,} near-copies / unrelated texts"
    bench.report.at_most(what, copies.seconds, unrelated.seconds, 6)


def run_largest(bench: Bench) -> None:
    """Needs 26 GB for its input, and twice that for what it spills."""
    bench.report.table("Mixed glosses in 2G", "Bands", "Rows", "Seconds", "µs a record", "Spilled")
    for count in (LARGEST // 100, LARGEST // 10, LARGEST):
        corpus = glosses.mixed(bench.data, count, bench.scratch)
        joined = bench.nearjoin("join", corpus, "--no-pairs", "--memory", "2G", repeats=1)
        corpus.unlink()
        plan, spilled = joined.summary["plan"], joined.summary["spilled_bytes"]
        times = f"{joined.seconds:.1f}", f"{1e6 * joined.seconds / count:.2f}"
        each = f"{spilled / count:.0f} bytes a record"
        bench.report.row(f"{count:,}", plan["bands"], plan["rows"], *times, each)


def _shared_sentences(bench: Bench) -> None:
    tenth, whole = (glosses.mixed(bench.data, n, bench.scratch) for n in (MIXED // 10, MIXED))
    small, large = bench.in_turns(*(Job("join", (corpus, *BUDGET)) for corpus in (tenth, whole)))
    what = f"{MIXED:,} mixed glosses in 256M"
    bench.report.at_most(f"{what} / a tenth of them", large.seconds, small.seconds, 15)
    spilled = large.summary["spilled_bytes"] / 1e6
    bench.report.at_most(f"{what}: spilled / input", spilled, records.megabytes(whole), 2, "MB")
    bench.report.within_budget(what, large.peak_mib, 256)
    check_forecast(bench, what, (whole, "--memory", "256M"), large.seconds)
    whole.unlink()


def _exact(bench: Bench, corpus: Path) -> None:
    join = (corpus, "--recall", 1)
    usual, exact = bench.in_turns(Job("join", (corpus,)), Job("join", join))
    what = f"{corpus.name}, `--recall 1`"
    bench.report.at_most(f"{what} / the default", exact.seconds, usual.seconds, 5)
    is_exact = exact.pairs() == exact_text.truth(corpus)
    bench.report.same(f"{what}: pairs, and those of brute force", is_exact)
    check_forecast(bench, what, join, exact.seconds)
