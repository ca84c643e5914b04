"""Reads the tables of a result directory back, with the types that they have in memory."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa

SCORE = object()
"""Stands for the column `similarity` or `distance`."""

COLUMNS: dict[str, list[Any]] = {
    "pairs": ["a", "b", SCORE],
    "review": ["a", "b", SCORE, "a_text", "b_text", "same"],
    "clusters": ["id", "cluster", "size"],
    "removed": ["id", "kept", SCORE],
    "losses": ["source", "kept_source", "records"],
    "cuts": ["id", "start", "end", "source"],
    "matched": ["id", "matches", SCORE],
    "rejected": ["file", "line", "reason"],
    "pair-changes": ["a", "b", SCORE, "diff"],
    "cluster-changes": ["id", "cluster", "diff"],
}
RANKING = ["rank", "mutual", "likely"]
"""What `match` adds to the pairs."""
TYPES = {
    SCORE: pa.float64(),
    **dict.fromkeys(
        ["size", "matches", "records", "line", "diff", "rank", "start", "end"], pa.int64()
    ),
    **dict.fromkeys(["mutual", "likely"], pa.bool_()),
}


def read_table(directory: Path, name: str, summary: dict[str, Any]) -> Any:
    """None if the result has no such table."""
    parts = sorted(directory.glob("review.csv" if name == "review" else f"{name}/part-*"))
    if not parts:
        return None
    score = "similarity" if "threshold" in summary["settings"] else "distance"
    is_ranked = name == "pairs" and summary["command"] == "match"
    columns = ["id"] if (summary["command"], name) == ("trim", "removed") else COLUMNS[name]
    types = {
        score if column is SCORE else column: TYPES.get(column, pa.string())
        for column in columns + (RANKING if is_ranked else [])
    }
    read = {".parquet": _read_parquet, ".jsonl": _read_jsonl, ".csv": _read_csv}[parts[0].suffix]
    return pa.concat_tables(read(part, types) for part in parts)


def _schema(types: dict[str, Any], names: list[str]) -> Any:
    """Carried columns are text."""
    return pa.schema([(name, types.get(name, pa.string())) for name in names])


def _read_parquet(part: Path, _: dict[str, Any]) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(part).read()


def _read_jsonl(part: Path, types: dict[str, Any]) -> Any:
    from pyarrow.json import ParseOptions, read_json

    with part.open("rb") as file:
        first = file.readline()
    if not first:
        return _schema(types, list(types)).empty_table()
    schema = _schema(types, list(json.loads(first)))
    return read_json(part, parse_options=ParseOptions(explicit_schema=schema))


def _read_csv(part: Path, types: dict[str, Any]) -> Any:
    from pyarrow import csv

    parsing = csv.ParseOptions(newlines_in_values=True)
    with csv.open_csv(part, parse_options=parsing) as reader:
        schema = _schema(types, reader.schema.names)
    converting = csv.ConvertOptions(
        column_types=schema,
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    return csv.read_csv(part, parse_options=parsing, convert_options=converting)
