"""Which columns of a frame a run reads, and the Arrow table that holds them."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

import pyarrow as pa

from nearjoin._frames import Frame, viewed_texts

USUAL_FIELDS = ["text", "vector", "embedding"]
TEXT_METRICS = (None, "jaccard", "containment")


def named(settings: dict[str, Any], setting: str, side: str) -> list[str]:
    """The fields that a setting names on one side, which is `input` or `against`."""
    value = settings.get(setting)
    if side == "against":
        value = settings.get(f"against_{setting}", None if setting == "carry" else value)
    return [] if not value else [value] if isinstance(value, str) else list(value)


def table_of(frame: Frame, settings: dict[str, Any], side: str, keeps_all: bool) -> Any:
    """A column that is not read is all nulls: the engine only lists it if a field is missing."""
    fields, groups = named(settings, "field", side), named(settings, "group", side)
    if frame.names is None:
        if groups:
            raise ValueError(f"records are grouped by {groups[0]!r}, so give a frame that has it")
        # It is whatever field is asked for. Without one, a store's metric decides the usual name.
        usual = ["text"] if settings.get("metric") in TEXT_METRICS else ["vector"]
        names = fields[:1] or (["text", "vector"] if "store" in settings else usual)
        # What is written to a file gets plain strings, which more readers know than views.
        viewed = None if keeps_all else viewed_texts(frame)
        bare = dict.fromkeys(names, _column(frame, 0, "the data") if viewed is None else viewed)
        return pa.table(bare | dict.fromkeys(fields[1:], pa.nulls(frame.rows)))

    ids = named(settings, "id", side)
    if ids and frame.rows and not any(_leads_to(name, ids) for name in frame.names):
        whose, keyword = ("`against`", "against_id") if side == "against" else ("the frame", "id")
        raise ValueError(
            f"the id is {ids[0]!r}, but {whose} has the columns {list(frame.names)}; "
            f"name one with `{keyword}`"
        )
    rank = settings.get("keep", "").partition(":")[2]
    used = [*(fields or USUAL_FIELDS), *groups, *named(settings, "carry", side), rank]
    used += ids if "id" in settings else ["id"]
    columns = [
        _column(frame, at, f"the column {name!r}")
        if keeps_all or _leads_to(name, used)
        else pa.nulls(frame.rows)
        for at, name in enumerate(frame.names)
    ]
    return pa.table(columns, list(frame.names))


def type_of(table: Any, field: str) -> Any:
    """The type of a field that is one whole column of a table, if there is a table; else null."""
    at = -1 if table is None else table.schema.get_field_index(field)
    return pa.null() if at < 0 else table.schema.types[at]


def _leads_to(column: str, fields: Iterable[str]) -> bool:
    """Whether a field may be this column or lie within it. It errs towards yes."""
    column = column.lower()
    return any(
        f"{field}.".startswith(f"{column}.") or ("*" in field and fnmatchcase(column, field))
        for field in map(str.lower, filter(None, fields))
    )


def _column(frame: Frame, at: int, what: str) -> Any:
    try:
        return frame.column(at)
    except (pa.ArrowException, OverflowError, TypeError) as fault:
        raise ValueError(
            f"{what} must hold values of one kind, so convert it first, as by astype: {fault}"
        ) from fault
