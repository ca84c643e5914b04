"""What calls return. A table that went to a directory is read from there when it is first used."""

import html
import json
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin._cuts import trimmed
from nearjoin._data import StrPath
from nearjoin._frames import Frame, Mask
from nearjoin._joined import columns_of, joined, rows_named
from nearjoin._run import Run
from nearjoin._tables import read_table


class _Result:
    summary: dict[str, Any]
    """What `summary.json` holds."""

    def __init__(self, run: Run, out: StrPath | None) -> None:
        self.summary = json.loads(run.outcome.summary)
        self._run, self._tables = run, dict(run.outcome.tables)
        self._out = None if out is None else os.fspath(out)
        if self._out is not None and "://" not in self._out:
            self._out = os.path.abspath(self._out)

    def _table(self, name: str, needs: str, **is_integer: bool) -> Any:
        """`is_integer` says of each column that names records whether those are integers."""
        if name in self._tables:
            table = pa.table(self._tables[name])
        else:
            table = None if self._out is None else read_table(self._directory(), name, self.summary)
        if table is None:
            raise ValueError(f"this run has no {name}, which needs {needs}")
        numbered = [column for column, is_number in is_integer.items() if is_number]
        for column in numbered:
            at = table.column_names.index(column)
            table = table.set_column(at, column, table.column(at).cast(pa.int64()))
        for column, kind in self._run.carried.items():
            taken = f"carried_{column}"
            at = table.schema.get_field_index(taken if taken in table.column_names else column)
            is_text = at >= 0 and pa.types.is_string(table.schema.types[at])
            if is_text and table.column_names[at] not in is_integer:
                # With two sides, a column may also hold the other side's values, of any type.
                with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                    table = table.set_column(at, table.column_names[at], table[at].cast(kind))
        # Workers give their rows in no order, except for pairs in memory.
        if is_integer and name != "review" and not (name == "pairs" and name in self._tables):
            order = ["cluster", "id"] if name == "clusters" else table.column_names[:2]
            order = ["a", "rank"] if self.summary["command"] == "match" else order
            table = table.sort_by([(column, "ascending") for column in order])
        return table

    def _directory(self) -> Path:
        if self._out is None or "://" in self._out:
            raise ValueError(f"the result is in {self._out}; read it from there with pyarrow")
        return Path(self._out)

    @cached_property
    def rejected(self) -> Any:
        """A `pyarrow.Table` of `file`, `line` and `reason`: the records that were skipped."""
        return self._table("rejected", "skip_bad=True")

    @cached_property
    def report(self) -> str | None:
        """The report for a person, as a page of HTML."""
        if self._out is None or "://" in self._out:
            return self._run.outcome.report
        page = Path(self._out, "report.html")
        return page.read_text(encoding="utf-8") if page.exists() else None

    def _repr_html_(self) -> str | None:
        """In a frame of its own, so that its style stays out of the notebook's."""
        if self.report is None:
            return None
        style = "width:100%;height:40em;border:0;resize:vertical"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self.report)}"></iframe>'

    def __repr__(self) -> str:
        keys = (
            "documents",
            "pairs",
            "likely" if "likely" in self.summary else "clusters",
            "trimmed",
            "removed",
            "added",
            "changed",
            "deleted",
            "stored",
        )
        counts = [f"{key}={self.summary[key]}" for key in keys if self.summary.get(key) is not None]
        return f"<{type(self).__name__} {' '.join(counts)}>"


class _Clustered(_Result):
    @cached_property
    def clusters(self) -> Any:
        """A `pyarrow.Table` of `id`, `cluster` and `size`: the records that have a match."""
        both = all(self._run.integer_ids)
        return self._table("clusters", "a run without a store", id=both, cluster=both)

    @cached_property
    def matched(self) -> Any:
        """A `pyarrow.Table` of `id`, `matches` and the best score, for the other side."""
        return self._table("matched", "`against`", id=self._run.integer_ids[1])


class JoinResult(_Clustered):
    """What `join` and `Store.export` return. A notebook shows it as the report."""

    @cached_property
    def pairs(self) -> Any:
        """A `pyarrow.Table` of `a`, `b`, and `similarity` or `distance`."""
        own, other = self._run.integer_ids
        return self._table("pairs", "no_pairs=False", a=own, b=other)


class MatchResult(_Result):
    """What `match` returns. A notebook shows it as the report."""

    @cached_property
    def pairs(self) -> Any:
        """A `pyarrow.Table` of `a`, `b`, their score, `rank`, `mutual` and `likely`."""
        own, other = self._run.integer_ids
        return self._table("pairs", "match", a=own, b=other)

    @cached_property
    def review(self) -> Any:
        """A `pyarrow.Table` of the pairs to label in its column `same`, for `labels`."""
        own, other = self._run.integer_ids
        return self._table("review", "match", a=own, b=other)

    @cached_property
    def joined(self) -> Any:
        """The data in its own type and order, with the columns and score of each likely match.

        A name that is taken gets `_right` after it. A match in a file has `b` and what is carried.
        """
        run, likely = self._run, self.pairs.filter(self.pairs["likely"])
        if run.frame is None:
            raise ValueError(
                "only data in memory is joined; for files, `against_carry` adds columns"
            )
        if run.other is None:
            added = likely.select([it for it in likely.column_names if it.split("_")[0] == "b"])
        else:
            added = columns_of(run.other).take(rows_named(likely["b"], run.other, run.ids[1]))
        added = added.append_column(likely.field(2), likely[2])
        return joined(run.frame, rows_named(likely["a"], run.frame, run.ids[0]), added)


class _Kept(_Result):
    @cached_property
    def losses(self) -> Any:
        """A `pyarrow.Table` of `source`, `kept_source` and `records`: what each input lost."""
        return self._table("losses", "dedup")

    @cached_property
    def mask(self) -> Mask:
        """A NumPy `bool` for each row of the data, which is true if the row is kept."""
        if self._run.frame is None:
            raise ValueError("only data in memory has a mask; `kept` is where the kept files are")
        mask = np.ones(self._run.frame.rows, np.bool_)
        mask[np.frombuffer(self._run.outcome.dropped_rows, np.uint64)] = False
        return mask

    @cached_property
    def kept(self) -> Any:
        """The data less what went, in its own type. For files, the directory that holds them."""
        if self._run.frame is not None:
            return self._left_of(self._run.frame)
        place = f"{str(self._out).rstrip('/')}/kept"
        return place if "://" in place else Path(place)

    def _left_of(self, frame: Frame) -> Any:
        return frame.filter(self.mask)


class DedupResult(_Clustered, _Kept):
    """What `dedup` returns. A notebook shows it as the report."""

    @cached_property
    def removed(self) -> Any:
        """A `pyarrow.Table` of `id`, `kept` and their score: what went, and what stands for it."""
        own, other = self._run.integer_ids
        return self._table("removed", "dedup", id=own, kept=other)


class TrimResult(_Kept):
    """What `trim` returns. A notebook shows it as the report."""

    @cached_property
    def cuts(self) -> Any:
        """A `pyarrow.Table` of `id`, `start` and `end` in the text as it was, and `source`."""
        own, other = self._run.integer_ids
        return self._table("cuts", "trim", id=own, source=other)

    @cached_property
    def removed(self) -> Any:
        """A `pyarrow.Table` of `id`: the records that lost every word."""
        return self._table("removed", "trim", id=self._run.integer_ids[0])

    def _left_of(self, frame: Frame) -> Any:
        (field,) = self.summary["settings"]["field"] or ["text"]
        return trimmed(frame, field, self.mask, self._run.outcome.cuts)


class UpdateResult(_Result):
    """What `Store.update` and `Store.rollback` return. A notebook shows it as the report."""

    @property
    def added(self) -> int:
        """How many records had an id that the store did not."""
        return int(self.summary["added"])

    @property
    def changed(self) -> int:
        """How many records replaced one with other content."""
        return int(self.summary["changed"])

    @property
    def deleted(self) -> int:
        """How many records left the store."""
        return int(self.summary["deleted"])

    @cached_property
    def pair_changes(self) -> Any:
        """A `pyarrow.Table` of `a`, `b`, their score, and `diff`, which is 1 or -1."""
        a, b = self._run.integer_ids
        return self._table("pair-changes", "a store that keeps pairs", a=a, b=b)

    @cached_property
    def cluster_changes(self) -> Any:
        """A `pyarrow.Table` of `id`, `cluster` and `diff`."""
        both = all(self._run.integer_ids)
        return self._table("cluster-changes", "a store that keeps clusters", id=both, cluster=both)


def detach(result: _Result) -> None:
    """Reads all of a result's directory, which is about to go."""
    for table in result._directory().iterdir():
        if table.is_dir() and table.name != "kept":
            result._tables[table.name] = read_table(table.parent, table.name, result.summary)
    vars(result)["report"] = result.report
    result._out = None
