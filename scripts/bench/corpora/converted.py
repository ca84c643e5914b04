"""A JSON Lines corpus in other formats."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import zstandard

from bench.corpora import records
from bench.corpora.cache import cached

ROW_GROUP_BYTES = 32 << 20
SHARDS = 16


def parquet(corpus: Path) -> Path:
    """Uncompressed, and otherwise as PyArrow writes it."""

    def build(path: Path) -> None:
        schema = pa.schema({"id": pa.string(), "text": pa.string()})
        with pq.ParquetWriter(path, schema, compression="none") as writer:
            for group in _row_groups(corpus):
                writer.write_table(pa.table(list(zip(*group, strict=True)), schema=schema))

    return cached(corpus.with_suffix(".parquet"), build)


def zstd_shards(corpus: Path, count: int = SHARDS) -> Path:
    def build(directory: Path) -> None:
        directory.mkdir()
        shard_bytes = corpus.stat().st_size // count + 1
        with corpus.open("rb") as lines:
            for number, shard in enumerate(iter(lambda: lines.readlines(shard_bytes), [])):
                compressed = zstandard.compress(b"".join(shard), level=3)
                (directory / f"{number:02}.jsonl.zst").write_bytes(compressed)

    return cached(corpus.with_name(f"{corpus.stem}-zstd-{count}"), build)


def _row_groups(corpus: Path) -> Iterator[list[records.Record]]:
    group, size = [], 0
    for name, text in records.read(corpus):
        group.append((name, text))
        size += len(text)
        if size >= ROW_GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group
