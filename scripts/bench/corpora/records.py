"""JSON Lines files of `id` and `text`."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import orjson

from bench.corpora.cache import cached

Record = tuple[str, str]
SAMPLE_RUN = 100


def read(path: Path) -> Iterator[Record]:
    with path.open("rb") as lines:
        for row in map(orjson.loads, lines):
            yield row["id"], row["text"]


def write(path: Path, records: Iterable[Record]) -> Path:
    with path.open("wb") as out:
        out.writelines(orjson.dumps({"id": name, "text": text}) + b"\n" for name, text in records)
    return path


def sample(corpus: Path, one_in: int) -> Path:
    """One in so many runs of consecutive records.

    Similar records tend to be neighbours, so runs keep far more pairs than single records would.
    """

    def build(path: Path) -> None:
        with corpus.open("rb") as lines, path.open("wb") as out:
            out.writelines(line for n, line in enumerate(lines) if n // SAMPLE_RUN % one_in == 0)

    if one_in == 1:
        return corpus
    return cached(corpus.with_stem(f"{corpus.stem}-1-in-{one_in}"), build)


def by_length(corpus: Path, directory: Path) -> Path:
    """The same records, the shortest first."""
    path = directory / f"{corpus.stem}-sorted.jsonl"
    return cached(path, lambda path: write(path, sorted(read(corpus), key=lambda row: len(row[1]))))


def megabytes(path: Path) -> float:
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file()) / 1e6
