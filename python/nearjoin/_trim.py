"""`trim`."""

from collections.abc import Sequence
from typing import Any, Literal

from nearjoin._data import Field, StrPath
from nearjoin._results import TrimResult
from nearjoin._run import run


def trim(
    data: Any,
    *,
    min_words: int | None = None,
    unit: Literal["line", "sentence"] | None = None,
    field: Field | None = None,
    id: Field | None = None,
    input_format: str | None = None,
    encoding: str | None = None,
    no_header: bool = False,
    delimiter: str | None = None,
    quote: str | None = None,
    sheet: str | None = None,
    skip_bad: bool = False,
    max_record: str | int | None = None,
    against: Any = None,
    against_field: Field | Sequence[Field] | None = None,
    against_id: Field | None = None,
    out: StrPath | None = None,
    format: Literal["jsonl", "csv", "parquet"] | None = None,
    overwrite: bool = False,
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
) -> TrimResult:
    """Cuts repeated passages out of records, and keeps the first copy.

    Args:
        data: A data frame or a column, a list of texts, or files.
        min_words: A word is repeated if it lies in a run of so many that occurs earlier. Default:
            30.
        unit: What is cut, if all its words are repeated: line or sentence. Default: line.
        field: The text that is trimmed. Default: text.
        id: The column that names each record. Default: its position in memory, or in files the
            field `id`.
        input_format: The format of every file. Default: detected.
        encoding: Of text that is neither UTF-8 nor marked by a BOM, such as windows-1252.
        no_header: A table has no header, so its columns are named 1, 2 and so on.
        delimiter: The character between a table's cells. Default: detected.
        quote: The character that quotes a table's cells, or "" for none. Default: detected.
        sheet: The sheet of a workbook. Default: the first visible one.
        skip_bad: List unreadable records in `rejected` and go on.
        max_record: A larger record is a bad one. Default: 256M.
        against: Cut only what this data has. It may be of any kind that `data` may be.
        against_field: What is compared there, if that has another name.
        against_id: The field with the id there, if that has another name.
        out: Write the result to this directory, as the command does.
        format: Of the tables: jsonl, csv or parquet. Default: jsonl.
        overwrite: Replace a finished result in `out`.
        no_excerpts: Leave the records' text out of report.html.
        workers: Threads in each process. Default: all cores.
        memory: The peak resident size of one process, such as 512M or 8G. Default: half of what
            there is.
        temp_dir: Where data past that goes. Default: the system's.
        work_dir: Keep finished work there, so that the same command resumes.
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
    return TrimResult(run("trim", keywords.pop("data"), keywords), out)
