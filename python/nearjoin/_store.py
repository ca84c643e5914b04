"""`Store`."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import pyarrow as pa

from nearjoin import _native
from nearjoin._data import Field, Fold, StrPath, texts
from nearjoin._results import JoinResult, UpdateResult, detach
from nearjoin._run import run


class Store:
    """A directory, or an `s3://` URL, that holds a corpus between runs.

    An update pays only for what changed. The first creates the store, and fixes its metric,
    threshold and shingles. A store holds ids as text. With `integer_ids`, results give them back
    as integers, which they must all be.
    """

    integer_ids = False

    def __init__(self, path: StrPath, *, integer_ids: bool = False) -> None:
        is_url = isinstance(path, str) and path.startswith("s3://")
        self.path: Any = path if is_url else Path(path).absolute()
        self.integer_ids = integer_ids

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r}{', integer_ids=True' if self.integer_ids else ''})"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_open"}

    def _open_store(self) -> _native.OpenStore:
        """A forked child cannot use its parent's connections, so each process has its own."""
        by_process: dict[int, _native.OpenStore] = vars(self).setdefault("_open", {})
        return by_process.setdefault(os.getpid(), _native.OpenStore())

    def __fspath__(self) -> str:
        return str(self.path)

    def update(
        self,
        data: Any = None,
        *,
        no_pairs: bool = False,
        sync: bool = False,
        force: bool = False,
        delete: Iterable[str | int] | int | StrPath | None = None,
        history: int | None = None,
        clusters_only: bool = False,
        expect: int | None = None,
        ladder: int | None = None,
        ladder_ratio: float | None = None,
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
        out: StrPath | None = None,
        format: Literal["jsonl", "csv", "parquet"] | None = None,
        overwrite: bool = False,
        max_pairs: int | None = None,
        no_excerpts: bool = False,
        workers: int | None = None,
        memory: str | int | None = None,
        temp_dir: StrPath | None = None,
        processes: int | None = None,
        hosts: StrPath | None = None,
        process: int | None = None,
        connect_timeout: float | None = None,
        progress: bool | None = None,
    ) -> UpdateResult:
        """Adds, replaces and deletes records by their id, and gives the pairs that came and went.

        Args:
            data: A data frame or a column, a list of texts or of sets, a NumPy matrix, or files.
            no_pairs: Find the clusters only, which stays fast however many copies there are. A new
                store then only answers queries.
            sync: `data` is the whole corpus, so delete what is not in it.
            force: Let a sync delete over half of the store.
            delete: The ids to delete, or a `Path` to a file with one on each line.
            history: Hold so many earlier generations, for a rollback. The store remembers it.
            clusters_only: Create a store that keeps clusters and their feed, but no pairs.
            expect: Plan a new store for the records that it will come to hold.
            ladder: Create a store with tables for so many wider radii, to find the nearest record.
            ladder_ratio: How much further each rung reaches than the last. Default: 1.5.
            metric: jaccard, containment, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2. Default:
                jaccard.
            threshold: The least similarity, for jaccard, containment and cosine. Default: 0.8.
            radius: The greatest distance, for the other metrics.
            shingle: What a text is cut into: word:N, token:N, char:N or gram:N. Default: word:5.
            fold: Ignore accents, spelling, or the values of digits. May be a list.
            group: Pair only records that are equal in this field. May be a list.
            recall: The least chance of finding a pair that lies exactly on the limit. Default:
                0.99.
            bands: The number of bands. Default: planned.
            rows: The hashes in each band. Default: planned.
            width: The width of a bucket, for l1, l2 and lp. Default: planned.
            seed: Seeds every hash function. Default: 42.
            field: What is compared. a.b reaches into objects. A list joins texts. Default: text, or
                vector, or embedding.
            id: The column that names each record. Default: `id`.
            input_format: The format of every file. Default: detected.
            encoding: Of text that is neither UTF-8 nor marked by a BOM, such as windows-1252.
            no_header: A table has no header, so its columns are named 1, 2 and so on.
            delimiter: The character between a table's cells. Default: detected.
            quote: The character that quotes a table's cells, or "" for none. Default: detected.
            sheet: The sheet of a workbook. Default: the first visible one.
            bits: How strings spell bits, for hamming. Default: hex.
            skip_bad: List unreadable records in `rejected` and go on.
            max_record: A larger record is a bad one. Default: 256M.
            out: Write the result to this directory, as the command does.
            format: Of the tables: jsonl, csv or parquet. Default: jsonl.
            overwrite: Replace a finished result in `out`.
            max_pairs: Refuse to list more pairs than this. Default: 1000000000.
            no_excerpts: Leave the records' text out of report.html.
            workers: Threads in each process. Default: all cores.
            memory: The peak resident size of one process, such as 512M or 8G. Default: half of what
                there is.
            temp_dir: Where data past that goes. Default: the system's.
            processes: Run as so many processes on this machine.
            hosts: Run across the host:port lines of this file, or slurm. Beyond loopback, set
                NEARJOIN_SECRET.
            process: Which of those lines this process is, from 0.
            connect_timeout: How long to wait for the other hosts to start. Default: 60.
            progress: Whether to show it. Default: in a terminal or a notebook.

        Raises:
            ValueError: The keywords are wrong.
            Error: The run failed.
        """
        keywords = dict(locals(), store=self, self=None, data=None)
        with scratch_with_ids(keywords) as scratch:
            result = UpdateResult(run("update", data, _with_out(keywords, scratch)), out or scratch)
            return result if out is not None else _detached(result)

    def query(
        self,
        data: Any,
        *,
        top: int | None = None,
        any: bool = False,
        nearest: bool = False,
        epsilon: float | None = None,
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
    ) -> Any:
        """Gives a `pyarrow.Table` of `query`, `id` and their score, with the best of each first.

        Args:
            data: The queries, of any kind that `join` takes. A `str` is one text.
            top: Give only the best so many matches of each record.
            any: Give one record within 1 + epsilon times the radius, where there is one within the
                radius.
            nearest: Give one record within 1 + epsilon times the distance of the nearest, however
                far that is. With `top`, give so many.
            epsilon: The slack of `any` and `nearest`. Default: 0.1.
            metric: jaccard, containment, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2. Default:
                jaccard.
            threshold: The least similarity, for jaccard, containment and cosine. Default: 0.8.
            radius: The greatest distance, for the other metrics.
            shingle: What a text is cut into: word:N, token:N, char:N or gram:N. Default: word:5.
            fold: Ignore accents, spelling, or the values of digits. May be a list.
            group: Pair only records that are equal in this field. May be a list.
            recall: The least chance of finding a pair that lies exactly on the limit. Default:
                0.99.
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
        keywords = dict(locals(), store=self.path, self=None, data=None)
        done = run(
            "query", texts(data) if isinstance(data, str) else data, keywords, self._open_store()
        )
        answers = [json.loads(line) for line in done.outcome.printed.splitlines()]
        found = [(answer["query"], match) for answer in answers for match in answer["matches"]]
        queries = pa.array([query for query, _ in found], pa.string())
        ids = pa.array([match["id"] for _, match in found], pa.string())
        score = json.loads(done.outcome.summary)["score"]
        return pa.table(
            {
                "query": queries.cast(pa.int64()) if done.integer_ids[0] else queries,
                "id": ids.cast(pa.int64()) if self.integer_ids else ids,
                score: pa.array([match[score] for _, match in found], pa.float64()),
            }
        )

    def export(
        self,
        *,
        out: StrPath | None = None,
        format: Literal["jsonl", "csv", "parquet"] | None = None,
        overwrite: bool = False,
        max_pairs: int | None = None,
        no_excerpts: bool = False,
        workers: int | None = None,
        memory: str | int | None = None,
        temp_dir: StrPath | None = None,
        processes: int | None = None,
        hosts: StrPath | None = None,
        process: int | None = None,
        connect_timeout: float | None = None,
        progress: bool | None = None,
    ) -> JoinResult:
        """Gives all the pairs and clusters of the store.

        Args:
            out: Write the result to this directory, as the command does.
            format: Of the tables: jsonl, csv or parquet. Default: jsonl.
            overwrite: Replace a finished result in `out`.
            max_pairs: Refuse to list more pairs than this. Default: 1000000000.
            no_excerpts: Leave the records' text out of report.html.
            workers: Threads in each process. Default: all cores.
            memory: The peak resident size of one process, such as 512M or 8G. Default: half of what
                there is.
            temp_dir: Where data past that goes. Default: the system's.
            processes: Run as so many processes on this machine.
            hosts: Run across the host:port lines of this file, or slurm. Beyond loopback, set
                NEARJOIN_SECRET.
            process: Which of those lines this process is, from 0.
            connect_timeout: How long to wait for the other hosts to start. Default: 60.
            progress: Whether to show it. Default: in a terminal or a notebook.

        Raises:
            ValueError: The keywords are wrong.
            Error: The run failed.
        """
        keywords = dict(locals(), store=self, self=None)
        return JoinResult(run("export", None, keywords), out)

    def check(self) -> None:
        """Verifies every file of the store, and raises `Error` if one is damaged."""
        run("check", None, {"store": self.path})

    def log(self) -> Any:
        """Gives a `pyarrow.Table` of the generations that the store holds, the oldest first."""
        entries = json.loads(run("log", None, {"store": self.path}).outcome.summary)["generations"]
        texts = ("time", "command")
        schema = pa.schema((key, pa.string() if key in texts else pa.int64()) for key in entries[0])
        table = pa.Table.from_pylist(entries, schema)
        return table.set_column(1, "time", table["time"].cast(pa.timestamp("s", "UTC")))

    def rollback(
        self,
        to: int,
        *,
        history: int | None = None,
        out: StrPath | None = None,
        format: Literal["jsonl", "csv", "parquet"] | None = None,
        overwrite: bool = False,
        max_pairs: int | None = None,
        no_excerpts: bool = False,
        workers: int | None = None,
        memory: str | int | None = None,
        temp_dir: StrPath | None = None,
        processes: int | None = None,
        hosts: StrPath | None = None,
        process: int | None = None,
        connect_timeout: float | None = None,
        progress: bool | None = None,
    ) -> UpdateResult:
        """Commits a new generation with the records of an earlier one, and gives the difference.

        Args:
            to: The generation whose records the store is to have.
            history: Hold so many earlier generations, for a rollback. The store remembers it.
            out: Write the result to this directory, as the command does.
            format: Of the tables: jsonl, csv or parquet. Default: jsonl.
            overwrite: Replace a finished result in `out`.
            max_pairs: Refuse to list more pairs than this. Default: 1000000000.
            no_excerpts: Leave the records' text out of report.html.
            workers: Threads in each process. Default: all cores.
            memory: The peak resident size of one process, such as 512M or 8G. Default: half of what
                there is.
            temp_dir: Where data past that goes. Default: the system's.
            processes: Run as so many processes on this machine.
            hosts: Run across the host:port lines of this file, or slurm. Beyond loopback, set
                NEARJOIN_SECRET.
            process: Which of those lines this process is, from 0.
            connect_timeout: How long to wait for the other hosts to start. Default: 60.
            progress: Whether to show it. Default: in a terminal or a notebook.

        Raises:
            ValueError: The keywords are wrong.
            Error: The run failed.
        """
        keywords = dict(locals(), store=self, self=None)
        with scratch_with_ids(keywords) as scratch:
            done = run("rollback", None, _with_out(keywords, scratch))
            result = UpdateResult(done, out or scratch)
            return result if out is not None else _detached(result)

    def compact(
        self,
        *,
        history: int | None = None,
        workers: int | None = None,
        memory: str | int | None = None,
        progress: bool | None = None,
    ) -> None:
        """Rewrites the store without the bytes of its deleted records.

        Earlier generations keep theirs, unless `history` is 0. The keywords are as in `update`.
        """
        run("compact", None, dict(locals(), store=self.path, self=None))

    def migrate(
        self,
        *,
        history: int | None = None,
        workers: int | None = None,
        memory: str | int | None = None,
        progress: bool | None = None,
    ) -> None:
        """Moves a store of an earlier release to the newest format. Keywords are as in `update`."""
        run("migrate", None, dict(locals(), store=self.path, self=None))


@contextmanager
def scratch_with_ids(keywords: dict[str, Any]) -> Iterator[Path]:
    """Makes `delete` name a file, and gives a directory that may be written meanwhile."""
    delete = keywords.get("delete")
    with TemporaryDirectory(dir=keywords["temp_dir"]) as scratch:
        if delete is not None and not isinstance(delete, os.PathLike):
            keywords["delete"] = _write_ids(delete, Path(scratch, "delete.txt"))
        yield Path(scratch, "feed")


def _with_out(keywords: dict[str, Any], scratch: Path) -> dict[str, Any]:
    """A feed is delivered only to a directory, where a crash cannot lose it."""
    return (
        keywords
        if keywords["out"] is not None
        else keywords | {"out": scratch, "format": "parquet"}
    )


def _detached(result: UpdateResult) -> UpdateResult:
    detach(result)
    return result


def _write_ids(ids: Iterable[str | int] | str | int, path: Path) -> Path:
    listed = ids.to_pylist() if isinstance(ids, pa.Array | pa.ChunkedArray) else ids
    names = (
        list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
    )
    if any(isinstance(name, float) for name in names):
        raise ValueError("`delete` takes ids as strings or integers, and 7.0 would not name 7")
    lines = [str(name) for name in names]
    if any("\n" in line or "\r" in line for line in lines):
        raise ValueError("`delete` cannot name an id with a line break; use sync=True")
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path
