"""`plan` and `compare`."""

import json
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from nearjoin._data import Field, Fold, StrPath
from nearjoin._run import run


def plan(
    data: Any = None,
    *,
    cascade: str | None = None,
    dimension: int | None = None,
    metric: str | None = None,
    threshold: float | str | None = None,
    radius: float | str | None = None,
    shingle: str | None = None,
    fold: Fold | Sequence[Fold] | None = None,
    group: Field | Sequence[Field] | None = None,
    recall: float | None = None,
    bands: int | None = None,
    rows: int | None = None,
    width: float | None = None,
    seed: int | None = None,
    field: Field | Sequence[Field] | None = None,
    id: Field | None = None,
    input_format: str | None = None,
    encoding: str | None = None,
    no_header: bool = False,
    delimiter: str | None = None,
    quote: str | None = None,
    sheet: str | None = None,
    bits: Literal["hex", "decimal", "binary"] | None = None,
    skip_bad: bool = False,
    max_record: str | int | None = None,
    workers: int | None = None,
    memory: str | int | None = None,
    temp_dir: StrPath | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Gives the banding that a run would use, and its chance of finding a pair at each score.

    Args:
        data: The corpus to plan for, if there is one, of any kind that `join` takes.
        cascade: Show these steps, such as or:4,and:4, in place of a banding.
        dimension: The numbers or bits in a vector, where there is no input. Default: 128, or 64
            bits.
        metric: jaccard, containment, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2. Default:
            jaccard.
        threshold: The least similarity, for jaccard, containment and cosine. Default: 0.8.
        radius: The greatest distance, for the other metrics.
        shingle: What a text is cut into: word:N, token:N, char:N or gram:N. Default: word:5.
        fold: Ignore accents, spelling, or the values of digits. May be a list.
        group: Pair only records that are equal in this field. May be a list.
        recall: The least chance of finding a pair that lies exactly on the limit. Default: 0.99.
        bands: The number of bands. Default: planned.
        rows: The hashes in each band. Default: planned.
        width: The width of a bucket, for l1, l2 and lp. Default: planned.
        seed: Seeds every hash function. Default: 42.
        field: What is compared. a.b reaches into objects. A list joins texts. Default: text, or
            vector, or embedding.
        id: The column that names each record. Default: its position in memory, or in files the
            field `id`.
        input_format: The format of every file. Default: detected.
        encoding: Of text that is neither UTF-8 nor marked by a BOM, such as windows-1252.
        no_header: A table has no header, so its columns are named 1, 2 and so on.
        delimiter: The character between a table's cells. Default: detected.
        quote: The character that quotes a table's cells, or "" for none. Default: detected.
        sheet: The sheet of a workbook. Default: the first visible one.
        bits: How strings spell bits, for hamming. Default: hex.
        skip_bad: List unreadable records in `rejected` and go on.
        max_record: A larger record is a bad one. Default: 256M.
        workers: Threads in each process. Default: all cores.
        memory: The peak resident size of one process, such as 512M or 8G. Default: half of what
            there is.
        temp_dir: Where data past that goes. Default: the system's.
        progress: Whether to show it. Default: in a terminal or a notebook.

    Raises:
        ValueError: The keywords are wrong.
        Error: The run failed.
    """
    keywords = dict(locals(), json=True)
    return dict(json.loads(run("plan", keywords.pop("data"), keywords).outcome.printed))


def compare(
    a: str | Sequence[float],
    b: str | Sequence[float],
    *,
    metric: str | None = None,
    shingle: str | None = None,
    fold: Fold | Sequence[Fold] | None = None,
) -> float:
    """Gives the exact similarity of two texts, or the score of two vectors.

    Args:
        a: A text, or under another metric a vector.
        b: Another.
        metric: jaccard, containment, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2. Default:
            jaccard.
        shingle: What a text is cut into: word:N, token:N, char:N or gram:N. Default: word:5.
        fold: Ignore accents, spelling, or the values of digits. May be a list.

    Raises:
        ValueError: The keywords are wrong.
        Error: The run failed.
    """
    texts = [x if isinstance(x, str) else json.dumps(np.asarray(x).tolist()) for x in (a, b)]
    keywords = {"texts": texts, "metric": metric, "shingle": shingle, "fold": fold}
    return float(run("compare", None, keywords).outcome.printed)
