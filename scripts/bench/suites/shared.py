"""What it costs to cut out or ignore the text that records share, beside the plain `dedup`."""

from bench.corpora import debian
from bench.harness import Bench, Job

BUDGET_MIB = 256


def run(bench: Bench) -> None:
    bench.report.targets()
    kernel = debian.kernel(bench.data)
    plain, free, ignoring = bench.in_turns(
        Job("dedup", (kernel,)),
        Job("trim", (kernel,)),
        Job("dedup", (kernel, "--ignore-common", "1%")),
    )
    bench.report.at_most("`--ignore-common 1%` / without it", ignoring.seconds, plain.seconds, 2)
    bound = bench.nearjoin("trim", kernel, "--memory", f"{BUDGET_MIB}M", repeats=1)
    what = f"`trim` of {kernel.name}"
    bench.report.at_most(f"{what} / the plain `dedup`", free.seconds, plain.seconds, 6)
    bench.report.at_most(f"{what} in {BUDGET_MIB}M / the same", bound.seconds, plain.seconds, 6)
    bench.report.within_budget(what, bound.peak_mib, BUDGET_MIB)
    share = bound.summary["spilled_bytes"] / kernel.stat().st_size
    bench.report.check(f"{what}: spilled / the input", f"{share:.2f}", "at most 1", share <= 1)
    same = sorted(bound.lines("cuts")) == sorted(free.lines("cuts"))
    bench.report.same(f"{what}: cuts with and without the budget", same)
