"""The peak resident size of every command and goal, in the least `--memory`."""

from bench.corpora import debian, glosses, records
from bench.harness import Bench
from bench.measure import Argument

BUDGET_MIB = 128
CARRIED_BYTES = 12_000_000


def run(bench: Bench) -> None:
    blocks, makers = debian.blocks(bench.data), debian.makers(bench.data)
    own, other = records.sample(blocks, 3), records.sample(blocks, 10)
    pages = records.write(
        bench.scratch / "pages.jsonl", ((f"pair {n // 2}", "x" * CARRIED_BYTES) for n in range(8))
    )
    store, vectors = bench.scratch / "store", glosses.embeddings(bench.data)
    commands: list[tuple[Argument, ...]] = [
        ("join", own, "--audit", 10),
        ("join", own, "--no-pairs", "--recall", 1),
        ("join", own, "--against", other, "--top", 1),
        ("join", pages, "--id", "", "--field", "id", "--carry", "text"),
        ("join", vectors, "--metric", "cosine", "--threshold", 0.9),
        ("dedup", own),
        ("dedup", own, "--strict"),
        ("dedup", own, "--against", other),
        ("dedup", own, "--metric", "containment"),
        ("dedup", own, "--ignore-common", "1%"),
        ("dedup", own, "--store", bench.scratch / "nights"),
        ("match", makers, "--top", 10),
        ("trim", own),
        ("update", store, own),
        ("export", store),
    ]
    bench.report.targets()
    for command, *args in commands:
        done = bench.nearjoin(str(command), *args, "--memory", f"{BUDGET_MIB}M", repeats=1)
        line = " ".join(getattr(word, "name", str(word)) for word in (command, *args))
        bench.report.within_budget(f"`{line}`", done.peak_mib, BUDGET_MIB)
