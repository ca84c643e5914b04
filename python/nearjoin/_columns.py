"""Which columns of a frame a run reads, and the Arrow tables that hold them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import pyarrow as pa

from nearjoin._arrays import REFUSALS, NoArrowTypeError
from nearjoin._frames import USUAL_FIELDS, Frame, viewed_texts
from nearjoin._sets import as_sets, sets_of
from nearjoin._sparse import SparseRow

SET_METRICS = (None, "jaccard", "containment", "tfidf")
TEXT_METRICS = (*SET_METRICS, "exact")


def with_column_names(settings: dict[str, Any]) -> dict[str, Any]:
    """Turns the integers by which pandas and tuples name their columns into strings."""

    def spelt(name: Any) -> Any:
        if isinstance(name, Iterable) and not isinstance(name, str):
            return [spelt(each) for each in name]
        return str(name) if isinstance(name, Integral) else name

    naming = ("field", "id", "group", "carry")
    return {
        key: spelt(value) if key.removeprefix("against_") in naming else value
        for key, value in settings.items()
    }


def named(settings: dict[str, Any], setting: str, side: str) -> list[str]:
    """The fields that a setting names on one side, which is `input` or `against`."""
    value = settings.get(setting)
    if side == "against":
        value = settings.get(f"against_{setting}", None if setting == "carry" else value)
    return [] if not value else [value] if isinstance(value, str) else list(value)


def table_of(frame: Frame, settings: dict[str, Any], side: str, may_compare_all: bool) -> Any:
    """A column that is not read is all nulls: the engine only lists it if a field is missing."""
    fields, groups = named(settings, "field", side), named(settings, "group", side)
    has_sets = settings.get("metric") in SET_METRICS
    if frame.names is None:
        if groups:
            raise ValueError(f"records are grouped by {groups[0]!r}, so give a frame that has it")
        viewed = viewed_texts(frame)
        column = _column(frame, 0, has_sets) if viewed is None else viewed
        return _bare_table(column, settings, side)

    ids = named(settings, "id", side)
    if ids and frame.rows and not any(_leads_to(name, ids) for name in frame.names):
        whose, keyword = ("`against`", "against_id") if side == "against" else ("the frame", "id")
        raise ValueError(
            f"the id is {ids[0]!r}, but {whose} has the columns {list(frame.names)}; "
            f"name one with `{keyword}`"
        )
    compared = fields or USUAL_FIELDS
    if may_compare_all and not fields and not any(_leads_to(it, compared) for it in frame.names):
        compared, has_sets = ["*"], False
    ranks = [rule.partition(":")[2] for rule in named(settings, "keep", side)]
    used = [*compared, *groups, *named(settings, "carry", side), *ranks]
    used += ids if "id" in settings else ["id"]
    columns = [
        _column(frame, at, has_sets and _leads_to(name, compared))
        if _leads_to(name, used)
        else pa.nulls(frame.rows)
        for at, name in enumerate(frame.names)
    ]
    return pa.table(columns, list(frame.names))


def holds_vectors(frame: Frame) -> bool:
    """Whether it is one column of lists of floats, or a matrix of numbers."""
    if frame.names is not None or (frame.values and isinstance(frame.values[0], str)):
        return False
    try:
        kind = frame.column(0).type
    except REFUSALS:
        return False
    if not pa.types.is_nested(kind) or not hasattr(kind, "value_type"):
        return isinstance(kind, SparseRow)
    is_matrix = pa.types.is_fixed_size_list(kind) and pa.types.is_integer(kind.value_type)
    return bool(is_matrix or pa.types.is_floating(kind.value_type))


def whole_table(frame: Frame, settings: dict[str, Any]) -> Any:
    """Every column as it came, from which `dedup` writes the kept rows as Parquet."""
    if frame.names is None:
        table = _bare_table(_column(frame, 0), settings, "input")
    else:
        table = pa.table([_column(frame, at) for at in range(len(frame.names))], list(frame.names))
    for field in table.schema:
        if _is_unwritable(field.type):
            raise ValueError(
                f"the column {field.name!r} has the type {field.type}, which Parquet cannot hold; "
                "convert or drop it, or leave `out` out"
            )
    return table


def _bare_table(column: Any, settings: dict[str, Any], side: str) -> Any:
    """A lone column is whatever field is asked for, or else the one that its metric looks for."""
    usual = "text" if settings.get("metric") in TEXT_METRICS else "vector"
    first, *others = named(settings, "field", side) or [usual]
    return pa.table({first: column} | dict.fromkeys(others, pa.nulls(len(column))))


def _is_unwritable(kind: Any) -> bool:
    """Whether the Parquet writer would panic at it. Other types it refuses by name."""
    inner = [kind.field(at).type for at in range(kind.num_fields)]
    if pa.types.is_dictionary(kind):
        inner.append(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        inner.append(kind.storage_type)
    return pa.types.is_union(kind) or kind == pa.binary(0) or any(map(_is_unwritable, inner))


def type_of(table: Any, field: str) -> Any:
    """The type of a field that is one whole column of a table, if there is a table; else null."""
    at = -1 if table is None else table.schema.get_field_index(field)
    return pa.null() if at < 0 else table.schema.types[at]


def _leads_to(column: str, fields: Iterable[str]) -> bool:
    """Whether a field may be this column or lie within it. It errs towards yes."""
    start = re.compile(rf"{re.escape(column.lower())}($|[.\[])")
    return any(
        start.match(name) or ("*" in name and fnmatchcase(column.lower(), name))
        for field in map(str.lower, filter(None, fields))
        for name in (field, *field.split("|"))
    )


def _column(frame: Frame, at: int, may_be_sets: bool = False) -> Any:
    try:
        return as_sets(frame.column(at)) if may_be_sets else frame.column(at)
    except REFUSALS as fault:
        if may_be_sets and isinstance(fault, NoArrowTypeError):
            with suppress(TypeError):
                return sets_of(fault.values)
        what = "the data" if frame.names is None else f"the column {frame.names[at]!r}"
        raise ValueError(
            f"{what} must hold values of one kind, so convert it first, as by astype: {fault}"
        ) from fault
