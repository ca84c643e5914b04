"""`dedup`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from nearjoin._data import Field, Fold, StrPath
from nearjoin._results import DedupResult
from nearjoin._run import run
from nearjoin._store import scratch_with_ids


def dedup(
    data: Any,
    *,
    store: StrPath | None = None,
    keep: str | Sequence[str] | None = None,
    strict: bool = False,
    audit: int | None = None,
    delete: Iterable[str | int] | int | StrPath | None = None,
    append: bool = False,
    history: int | None = None,
    expect: int | None = None,
    metric: str | None = None,
    threshold: float | str | None = None,
    radius: float | str | None = None,
    shingle: str | None = None,
    weight: Mapping[Field, float] | None = None,
    fold: Fold | Sequence[Fold] | None = None,
    ignore_common: int | str | None = None,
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
    against: Any = None,
    against_field: Field | Sequence[Field] | None = None,
    against_id: Field | None = None,
    against_group: Field | Sequence[Field] | None = None,
    against_carry: Field | Sequence[Field] | None = None,
    out: StrPath | None = None,
    format: Literal["jsonl", "csv", "parquet"] | None = None,
    carry: Field | Sequence[Field] | None = None,
    overwrite: bool = False,
    max_pairs: int | None = None,
    no_excerpts: bool = False,
    workers: int | None = None,
    memory: str | int | None = None,
    temp_dir: StrPath | None = None,
    work_dir: StrPath | None = None,
    processes: int | None = None,
    hosts: StrPath | None = None,
    process: int | None = None,
    min_processes: int | None = None,
    connect_timeout: float | None = None,
    progress: bool | None = None,
) -> DedupResult:
    """Removes near-copies, and keeps one record of each cluster.

    Args:
        data: A data frame or a column, a list of texts or of sets, a NumPy matrix, or files.
        store: Also remove what pairs with a record of this store, and add the kept to it.
        keep: Which record of a cluster stays: first, longest, max:FIELD or min:FIELD. In a list,
            a later rule breaks the ties of an earlier. Default: first.
        strict: Remove a record only if it pairs with one that is kept.
        audit: Measure recall by comparing so many sampled records with all the others.
        delete: The ids to delete from the store first, or a `Path` to a file with one on each
            line. `data` may then be `None`.
        append: Create a store in which ids are only labels, so that no record replaces another.
        history: Hold so many earlier generations, for a rollback. The store remembers it.
        expect: Plan a new store for the records that it will come to hold.
        metric: jaccard, containment, tfidf, exact, cosine, hamming, l1, l2, or lp:P with
            0 < P <= 2. Default: jaccard.
        threshold: The least similarity, for jaccard, containment, tfidf and cosine. Default: 0.8.
        radius: The greatest distance, for the other metrics.
        shingle: What a text is cut into: word:N, token:N, char:N or gram:N. Default: word:5.
        weight: How much each field counts under tfidf. Default: 1 for the first, else 0.5.
        fold: Ignore accents, spelling, or the values of digits. May be a list.
        ignore_common: Leave out each shingle that more than so many records hold, or a share of
            them such as "1%".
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
        against: Pair records only with those of this data, of any kind that `data` may be.
        against_field: What is compared there, if that has another name.
        against_id: The field with the id there, if that has another name.
        against_group: The field of the group there, if that has another name.
        against_carry: Show this field of the other side in the results. May be a list.
        out: Write the result to this directory, as the command does.
        format: Of the tables: jsonl, csv or parquet. Default: jsonl.
        carry: Show this field of each record in the results. May be a list.
        overwrite: Replace a finished result in `out`.
        max_pairs: Refuse to list more pairs than this. Default: 1000000000.
        no_excerpts: Leave the records' text out of report.html.
        workers: Threads in each process. Default: all cores.
        memory: The peak resident size of one process, such as 512M or 8G. Default: half of what
            there is.
        temp_dir: Where data past that goes. Default: the system's.
        work_dir: Keep finished work there, so that the same command resumes. An update needs none.
        processes: Run as so many processes on this machine.
        hosts: Run across the host:port lines of this file, or slurm. Beyond loopback, set
            NEARJOIN_SECRET.
        process: Which of those lines this process is, from 0.
        min_processes: Carry on after losing processes, while at least so many are left.
        connect_timeout: How long to wait for the other hosts to start. Default: 60.
        progress: Whether to show it. Default: in a terminal or a notebook.

    Raises:
        ValueError: The keywords are wrong.
        Error: The run failed.
    """
    keywords = dict(locals())
    if store is not None and out is None:
        raise ValueError("`store` needs `out`, since a record is stored only once it is kept there")
    if delete is None:
        return DedupResult(run("dedup", keywords.pop("data"), keywords), out)
    with scratch_with_ids(keywords):
        return DedupResult(run("dedup", keywords.pop("data"), keywords), out)
