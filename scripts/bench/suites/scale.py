"""Memory budgets, and time that stays linear on copies and templates."""

from dataclasses import replace
from pathlib import Path

import orjson

from bench.corpora import debian, records
from bench.corpora.synthetic import Texts
from bench.exact_text import SHINGLE_WORDS
from bench.harness import Bench, Job, Run
from bench.measure import Argument

COUNT = 200_000
GROWTH_BUDGET_MIB = 256
UNRELATED = Texts(COUNT, shared_words=0, own_words=205)
COPIES = Texts(COUNT, shared_words=200, own_words=5)
# Any two of these have a similarity of 0.62, and of 0.77: just under the threshold.
TEMPLATES = Texts(COUNT, shared_words=200, own_words=60, planted=100)
CLOSE_TEMPLATES = Texts(COUNT, shared_words=200, own_words=30, planted=100)
NAMES = {
    UNRELATED: "unrelated texts",
    COPIES: "copies",
    TEMPLATES: "templates with 60 own words",
    CLOSE_TEMPLATES: "templates with 30 own words",
}


def run(bench: Bench) -> None:
    kernel, blocks = debian.kernel(bench.data), debian.blocks(bench.data)
    bench.report.targets()
    _budget(bench, [blocks], 128)
    _budget(bench, [blocks, kernel], 256)
    for texts in (COPIES, TEMPLATES, CLOSE_TEMPLATES):
        _skew(bench, texts)
    for texts in NAMES:
        _growth(bench, texts)
    bench.report.note(f"Copies run with `--no-pairs`. Runs of {10 * COUNT:,} are timed once.")


def _budget(bench: Bench, corpora: list[Path], mib: int) -> None:
    what = f"{' and '.join(corpus.name for corpus in corpora)} in {mib}M"
    free, bound = bench.in_turns(
        Job("join", tuple(corpora)), Job("join", (*corpora, "--memory", f"{mib}M"))
    )
    spilled = bound.summary["spilled_bytes"] / 1e6
    size = sum(map(records.megabytes, corpora))
    bench.report.within_budget(what, bound.peak_mib, mib)
    bench.report.at_most(f"{what} / with no budget", bound.seconds, free.seconds, 2)
    bench.report.same(f"{what}: rows, and those with no budget", bound.same_rows(free))
    bench.report.row(f"{what}: spilled / input", f"{spilled:,.0f} / {size:,.0f} MB", "", "", "")


def _skew(bench: Bench, texts: Texts) -> None:
    unrelated = Texts(texts.count, 0, texts.shared_words + texts.own_words)
    base, skewed = bench.in_turns(
        *(Job("join", (kind.file(bench.data), *_options(texts))) for kind in (unrelated, texts))
    )
    what = f"{texts.count:,} {NAMES[texts]}"
    bench.report.at_most(f"{what} / unrelated texts as long", skewed.seconds, base.seconds, 10)
    _check_answer(bench, what, texts, skewed)


def _growth(bench: Bench, texts: Texts) -> None:
    options = (*_options(texts), "--memory", f"{GROWTH_BUDGET_MIB}M")
    small = bench.nearjoin("join", texts.file(bench.data), *options)
    # Gigabytes that take seconds to make again are not worth keeping.
    tenfold = replace(texts, count=10 * texts.count)
    corpus = tenfold.file(bench.scratch)
    large = bench.nearjoin("join", corpus, *options, repeats=1)
    corpus.unlink()
    what = f"{tenfold.count:,} {NAMES[texts]}"
    bench.report.at_most(f"{what} / a tenth as many", large.seconds, small.seconds, 15)
    bench.report.within_budget(what, max(small.peak_mib, large.peak_mib), GROWTH_BUDGET_MIB)
    _check_answer(bench, what, tenfold, large)


def _are_copies(texts: Texts) -> bool:
    return replace(texts, count=COPIES.count) == COPIES


def _options(texts: Texts) -> tuple[Argument, ...]:
    return ("--no-pairs",) if _are_copies(texts) else ()


def _chance_of_a_miss(copies: Texts, joined: Run) -> float:
    """That two copies share no band. One stays alone only if it shares none with any other."""
    shared = copies.shared_words - SHINGLE_WORDS + 1
    similarity, plan = shared / (shared + 2 * copies.own_words), joined.summary["plan"]
    return float((1 - similarity ** plan["rows"]) ** plan["bands"])


def _check_answer(bench: Bench, what: str, texts: Texts, joined: Run) -> None:
    if _are_copies(texts):
        labels = [orjson.loads(line)["cluster"] for line in joined.lines("clusters")]
        clusters, members = len(set(labels)), len(labels)
        alone = int(texts.count * _chance_of_a_miss(texts, joined))
        whole = clusters == 1 and members >= texts.count - alone
        target = f"1 of all but {alone:,}"
        bench.report.check(f"{what}: clusters", f"{clusters:,} of {members:,}", target, whole)
    else:
        pairs, planted = joined.pairs(), texts.planted_pairs()
        found = f"{len(pairs & planted)} planted, {len(pairs - planted):,} others"
        bench.report.check(f"{what}: pairs", found, f"the {len(planted)} planted", pairs == planted)
