"""Markdown tables, printed a row at a time because a suite takes minutes."""

from collections.abc import Hashable, Set
from dataclasses import dataclass

RECALL = 0.99


@dataclass(frozen=True)
class Score:
    true: int
    found: int
    right: int

    @classmethod
    def of(cls, found: Set[Hashable], truth: Set[Hashable]) -> "Score":
        return cls(len(truth), len(found), len(found & truth))

    @property
    def recall(self) -> float:
        return self.right / self.true if self.true else float("nan")

    @property
    def precision(self) -> float:
        return self.right / self.found if self.found else float("nan")


@dataclass
class Report:
    met: int = 0
    missed: int = 0
    failed: int = 0

    def heading(self, title: str) -> None:
        self.note(f"## {title}")

    def note(self, text: str) -> None:
        print(f"\n{text}", flush=True)

    def failure(self, message: str) -> None:
        self.failed += 1
        self.note(f"**Failed to run:**\n\n```\n{message}\n```")

    def table(self, *columns: str) -> None:
        print()
        self.row(*columns)
        self.row(*("---" for _ in columns))

    def row(self, *cells: object) -> None:
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    def targets(self) -> None:
        """Start the table that the methods below add rows to."""
        self.table("What", "Measured", "Ratio", "Target", "Verdict")

    def check(self, what: str, measured: str, target: str, met: bool, ratio: str = "") -> None:
        self.met += met
        self.missed += not met
        self.row(what, measured, ratio, target, "met" if met else "**missed**")

    def at_most(self, what: str, value: float, base: float, most: float, unit: str = "s") -> None:
        ratio = value / base
        self.check(what, _both(value, base, unit), f"≤ {most:g}x", ratio <= most, f"{ratio:.3g}x")

    def at_least(self, what: str, value: float, base: float, least: float, unit: str = "s") -> None:
        ratio, target = value / base, f"≥ {least:.3g}x"
        self.check(what, _both(value, base, unit), target, ratio >= least, f"{ratio:.3g}x")

    def same(self, what: str, same: bool) -> None:
        self.check(what, "the same" if same else "different", "the same", same)

    def within_budget(self, what: str, peak_mib: float, budget_mib: int) -> None:
        self.at_most(f"{what}: peak memory / budget", peak_mib, budget_mib, 1, "MiB")

    def accurate(self, what: str, score: Score) -> None:
        false = score.found - score.right
        self.check(
            what,
            f"{false:,} false, recall {score.recall:.4f} of {score.true:,}",
            f"none false, recall ≥ {RECALL}",
            false == 0 and score.recall >= RECALL,
        )


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _both(value: float, base: float, unit: str) -> str:
    return f"{figure(value)} / {figure(base)} {unit}"
