"""Draws docs/rivals.svg from the first table of docs/performance.md, so that the two agree.

Run as `python3 scripts/bench/chart.py docs/performance.md > docs/rivals.svg`.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from itertools import dropwhile, takewhile
from pathlib import Path

WIDTH, LABELS, LONGEST_BAR, LINE, BAR = 760, 190, 340, 20, 13
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.page { fill: #fff } .work { font-weight: 600 } .tool { text-anchor: end }
.ours { fill: #0969da } .library { fill: #6e7781 } .python { fill: #c8d1da }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .page { fill: #0d1117 } .ours { fill: #4493f8 }
  .library { fill: #9198a1 } .python { fill: #3d444d }
}
"""
LEGEND = (("library", "inside the rival's library"), ("python", "Python around it"))


@dataclass(frozen=True)
class Bar:
    tool: str
    seconds: str
    library_seconds: str
    recall: float
    precision: float


def read(page: str) -> dict[str, list[Bar]]:
    """The bars of each work. A row whose first cell is empty belongs to the work above it."""
    lines = dropwhile(lambda line: not line.startswith("|"), page.splitlines())
    header, _, *rows = (
        [cell.strip().replace("`", "") for cell in line.strip("|").split("|")]
        for line in takewhile(lambda line: line.startswith("|"), lines)
    )
    works: dict[str, list[Bar]] = {}
    work = ""
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        work = row["Work"] or work
        times = row["Seconds"], row["Inside the library"]
        bar = Bar(row["Tool"], *times, float(row["Recall"]), float(row["Precision"]))
        works.setdefault(work, []).append(bar)
    return works


def draw(works: dict[str, list[Bar]]) -> str:
    shapes, y = [], LINE
    for work, bars in works.items():
        shapes.append(_text("work", 10, y, work))
        scale = LONGEST_BAR / max(float(bar.seconds) for bar in bars)
        for bar in bars:
            y += LINE
            shapes.extend(_bar(bar, y, scale))
        y += 3 * LINE // 2
    for place, (kind, meaning) in enumerate(LEGEND):
        x = LABELS + 200 * place
        shapes += [_box(kind, x, y, BAR), _text("legend", x + LINE, y, meaning)]
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + BAR}">',
            f"<style>{STYLE}</style>",
            '<rect class="page" width="100%" height="100%"/>',
            *shapes,
            "</svg>",
        ]
    )


def _bar(bar: Bar, y: int, scale: float) -> Iterator[str]:
    length = scale * float(bar.seconds)
    yield _text("tool", LABELS - 8, y, bar.tool)
    if bar.library_seconds:
        yield _box("python", LABELS, y, length)
        yield _box("library", LABELS, y, scale * float(bar.library_seconds))
    else:
        yield _box("ours", LABELS, y, length)
    false = "none" if bar.precision == 1 else f"{1 - bar.precision:.0%}"
    found = round(10_000 * bar.recall) // 10 / 10  # Down, so that 99.96% is not shown as all.
    caption = f"{bar.seconds} s, {found:g}% found, {false} false"
    yield _text("caption", LABELS + length + 6, y, caption)


def _text(kind: str, x: float, y: int, words: str) -> str:
    return f'<text class="{kind}" x="{x:.0f}" y="{y}">{escape(words)}</text>'


def _box(kind: str, x: int, y: int, width: float) -> str:
    return f'<rect class="{kind}" x="{x}" y="{y - BAR + 2}" width="{width:.1f}" height="{BAR}"/>'


if __name__ == "__main__":
    print(draw(read(Path(sys.argv[1]).read_text())))
