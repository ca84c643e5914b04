"""How speed depends on workers, processes, instruction set and language, and where time goes."""

import resource
import subprocess
from pathlib import Path
from statistics import mean

from bench.corpora import debian, records
from bench.corpora.synthetic import Texts
from bench.harness import Bench, Job, Run
from bench.measure import cpu_info
from bench.report import figure

RUNS_OF_TINY = 5


def run(bench: Bench) -> None:
    kernel, blocks = debian.kernel(bench.data), debian.blocks(bench.data)
    manuals = {language: debian.manuals(bench.data, language) for language in debian.MANUALS}
    bench.report.targets()
    usual = {corpus: _workers(bench, corpus) for corpus in (kernel, blocks)}
    for corpus, joined in usual.items():
        _instruction_sets(bench, corpus, joined)
        report_share = joined.summary["seconds"]["report"]
        bench.report.at_most(f"{corpus.name}: report / run", report_share, joined.seconds, 0.05)
        accounts = joined.summary["seconds"]["thresholds"]
        bench.report.at_most(f"{corpus.name}: `by_threshold` / run", accounts, joined.seconds, 0.1)
    _distribution(bench, kernel)
    many_workers(bench)
    _languages(bench, manuals)
    _stages(bench, usual)


def _workers(bench: Bench, corpus: Path) -> Run:
    """Gives the run on two."""
    one, two = bench.in_turns(Job("join", (corpus,), workers=1), Job("join", (corpus,)))
    bench.report.at_least(f"{corpus.name}: 1 worker / 2 workers", one.seconds, two.seconds, 1.8)
    layouts = {
        "-w 1": one,
        "-w 3": bench.nearjoin("join", corpus, workers=3, repeats=1),
        "--processes 3": bench.nearjoin("join", corpus, "--processes", 3, workers=1, repeats=1),
    }
    for layout, joined in layouts.items():
        bench.report.same(f"{corpus.name}: rows of `{layout}` and `-w 2`", joined.same_rows(two))
    return two


def _instruction_sets(bench: Bench, corpus: Path, usual: Run) -> None:
    what = f"{corpus.name}: AVX2 / AVX-512"
    if "avx512bw" not in cpu_info("flags").split():
        bench.report.row(what, "this processor has no AVX-512", "", "", "not measured")
        return
    runs = bench.in_turns(
        *(Job("join", (corpus,), env={"NEARJOIN_SIMD": simd}) for simd in ("avx2", "avx512"))
    )
    avx2, avx512 = (records.megabytes(corpus) / joined.seconds for joined in runs)
    bench.report.at_least(what, avx2, avx512, 0.7, "MB/s")
    runs.append(bench.nearjoin("join", corpus, env={"NEARJOIN_SIMD": "portable"}, repeats=1))
    same = all(joined.same_rows(usual) for joined in runs)
    bench.report.same(f"{corpus.name}: rows of AVX2, AVX-512 and portable code", same)


def _distribution(bench: Bench, corpus: Path) -> None:
    report, name = bench.report, corpus.name
    threads, apart = bench.in_turns(
        Job("join", (corpus,)), Job("join", (corpus, "--processes", 2), workers=1)
    )
    report.at_most(f"{name}: 2 processes of 1 / 1 of 2", apart.seconds, threads.seconds, 1.25)
    sent = apart.summary["sent_bytes"] / 1e6
    report.at_most(
        f"{name}: sent between them / input", sent, records.megabytes(corpus), 0.15, "MB"
    )
    many = bench.nearjoin("join", corpus, workers=16, repeats=1)
    read = [count / 1e6 for count in many.summary["bytes_by_worker"]]
    report.at_most(f"{name}: busiest of 16 workers / mean", max(read), mean(read), 1.3, "MB")


def many_workers(bench: Bench) -> None:
    """The processor time that a run takes before any record counts."""
    tiny = Texts(10, shared_words=40, own_words=2).file(bench.data)

    def processor_seconds(workers: int) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        for _ in range(RUNS_OF_TINY):
            command = [bench.binary, "join", str(tiny), "-w", str(workers)]
            subprocess.run(command, capture_output=True, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / RUNS_OF_TINY

    what = "Ten records: the processor time of 128 workers / of 16"
    bench.report.at_most(what, processor_seconds(128), processor_seconds(16), 12)


def _languages(bench: Bench, manuals: dict[str, Path]) -> None:
    runs = bench.in_turns(*(Job("join", (corpus,)) for corpus in manuals.values()))
    rates = {
        language: records.megabytes(corpus) / joined.seconds
        for (language, corpus), joined in zip(manuals.items(), runs, strict=True)
    }
    english = rates.pop("English")
    for language, rate in rates.items():
        bench.report.at_least(f"manuals: {language} / English", rate, english, 1 / 3, "MB/s")


def _stages(bench: Bench, runs: dict[Path, Run]) -> None:
    for corpus, joined in runs.items():
        summary = joined.summary
        bench.report.table(f"Stage, on {corpus.name}", "Seconds", "Share", "Microseconds a record")
        for stage, seconds in summary["seconds"].items():
            share = seconds / summary["seconds"]["total"]
            each = 1e6 * seconds / summary["documents"]
            bench.report.row(stage, f"{seconds:.3f}", f"{share:.1%}", figure(each))
