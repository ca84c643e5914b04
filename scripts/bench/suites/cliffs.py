"""Corpora in which very many records share text: ten times the records beside a tenth of them."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from bench.corpora import debian, records
from bench.harness import Bench, Job

MOST_GROWTH = 15


@dataclass(frozen=True)
class Shape:
    name: str
    count: int  # in the smaller corpus
    text: Callable[[int], str]
    commands: tuple[str, ...]  # OTHER stands for a second corpus of the same shape


def run(bench: Bench) -> None:
    bench.report.targets()
    for shape in _shapes([text for _, text in records.read(debian.glosses(bench.data))]):
        corpora = [
            [
                records.write(
                    bench.scratch / f"{side}-{count}.jsonl",
                    ((f"{side}{n}", shape.text(n)) for n in range(count)),
                )
                for side in ("own", "other")
            ]
            for count in (shape.count, 10 * shape.count)
        ]
        for line in shape.commands:
            command, *flags = line.split()
            jobs = (
                Job(command, (own, *(other if flag == "OTHER" else flag for flag in flags)))
                for own, other in corpora
            )
            small, large = bench.in_turns(*jobs)
            what = f"`{line}` of {10 * shape.count:,} {shape.name} / a tenth of them"
            bench.report.at_most(what, large.seconds, small.seconds, MOST_GROWTH)


def _shapes(glosses: list[str]) -> Iterator[Shape]:
    rng = random.Random(0)

    def sentences(count: int, separator: str = " ") -> str:
        return separator.join(rng.choices(glosses, k=count))

    def words(count: int) -> str:
        return " ".join(sentences(count).split()[:count])

    def flipped_bits() -> int:
        return sum(1 << bit for bit in rng.sample(range(64), rng.randint(1, 8)))

    prompt, page, centre = words(300), words(80), rng.getrandbits(64)
    menus = [sentences(8, "\n") for _ in range(20)]
    yield Shape(
        "chats under one prompt",
        3_000,
        lambda _: f"{prompt} {sentences(rng.randint(1, 8))}",
        ("dedup", "dedup --strict", "dedup --metric containment", "dedup --ignore-common 1%"),
    )
    yield Shape(
        "near-copies",
        5_000,
        lambda _: f"{page} {words(2)}",
        (
            "dedup --metric tfidf",
            "dedup --against OTHER",
            "join --metric containment --no-pairs --memory 128M",
        ),
    )
    yield Shape(
        "pages with three of 20 menus",
        3_000,
        lambda _: "\n".join([*rng.sample(menus, 3), sentences(rng.randint(1, 8), "\n")]),
        ("dedup", "dedup --strict", "trim"),
    )
    yield Shape(
        "hashes close to one another",
        10_000,
        lambda _: f"{centre ^ flipped_bits():016x}",
        ("dedup --field text --metric hamming --bits hex --radius 6 --recall 1 --strict",),
    )
