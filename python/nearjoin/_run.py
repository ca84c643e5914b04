"""From a call's data and keywords to one run of the engine."""

import json
import sys
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pyarrow as pa

from nearjoin import _native
from nearjoin.__main__ import launcher
from nearjoin._columns import (
    holds_vectors,
    named,
    table_of,
    type_of,
    whole_table,
    with_column_names,
)
from nearjoin._data import Files, plain, source_of
from nearjoin._frames import Frame


@dataclass(frozen=True)
class Run:
    outcome: _native.Outcome
    frame: Frame | None
    """The first side, if it was in memory."""
    integer_ids: tuple[bool, bool]
    """Whether each side's records are named by their position in memory or by an integer column."""
    carried: dict[str, Any]
    """The types of the carried columns that the engine gives as text, but that came as numbers."""
    other: Frame | None
    """The side of each pair's `b`, if it was in memory."""
    ids: tuple[list[str], list[str]]
    """The column that names the records of each side, if one does."""


def run(
    command: str, data: Any, keywords: dict[str, Any], open_store: _native.OpenStore | None = None
) -> Run:
    """`keywords` are the job's settings, with `against` and `progress` as the user gave them."""
    settings = with_column_names({k: value for k, value in keywords.items() if value is not None})
    progress, against = _Progress(settings.pop("progress", None)), settings.pop("against", None)
    # The engine takes from a store what the call leaves out, so those columns must be there too.
    store = settings.get("store")
    stored = {} if store is None else json.loads(_native.stored_fields(store, open_store))
    stored = {key: value for key, value in stored.items() if value}
    own, other = (
        None if given is None else source_of(given, named(stored | settings, "field", side))
        for given, side in ((data, "input"), (against, "against"))
    )
    keeps = command in ("dedup", "trim")
    if keeps and isinstance(own, Files) and "out" not in settings:
        raise ValueError(f"{command} of files needs `out`, the directory for what it keeps")

    if isinstance(settings.get("weight"), Mapping):
        settings["weight"] = [f"{field}={weight}" for field, weight in settings["weight"].items()]
    if command == "match" and isinstance(own, Frame) and holds_vectors(own):
        settings.setdefault("metric", "cosine")
    whole = None
    writes_store = command == "update" or (command == "dedup" and "store" in settings)
    if other is not None and "against_id" not in settings:
        settings["against_id"] = _default_against_id(other, settings.get("id"))
    if isinstance(own, Frame) and not writes_store:
        settings.setdefault("id", "")
    if isinstance(own, Frame) and keeps and "out" in settings:
        own = replace(own, column=cache(own.column))
        whole = whole_table(own, stored | settings)
    in_effect = stored | settings
    tables = {}
    for side, source in (("input", own), ("against", other)):
        if isinstance(source, Frame):
            tables[side] = table_of(source, in_effect, side, may_compare_all=command == "match")
        elif source is not None:
            settings[side] = source.paths
    if writes_store:
        _refuse_float_ids(tables.get("input"), in_effect.get("id", "id"))

    job = json.dumps({"command": command} | {key: plain(value) for key, value in settings.items()})
    try:
        frames = tables.get("input"), tables.get("against"), whole
        outcome = _native.run(job, *frames, launcher(), _warn, progress.show, open_store)
    finally:
        progress.clear()
    second = "input" if other is None else "against"
    a, b = (
        not writes_store and _has_integer_ids(tables.get(side), named(settings, "id", side))
        for side in ("input", second)
    )
    if getattr(store, "integer_ids", False) and command != "query":
        a = True
        b = other is None or _has_integer_ids(tables.get("against"), named(settings, "id", second))
    carried = {
        prefix + field: kind
        for prefix, side in (("a_", "input"), ("b_", second), ("", second), ("", "input"))
        for field in named(settings, "carry", side)
        if _is_number(kind := type_of(tables.get(side), field))
    }
    frame, other_frame = (
        side if isinstance(side, Frame) else None for side in (own, own if other is None else other)
    )
    ids = named(settings, "id", "input"), named(settings, "id", second)
    return Run(outcome, frame, (a, b), carried, other_frame, ids)


def _is_number(kind: Any) -> bool:
    return any(
        is_(kind) for is_ in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    )


def _has_integer_ids(table: Any, ids: list[str]) -> bool:
    if table is None or not ids:
        return table is not None
    kind = type_of(table, ids[0])
    return bool(pa.types.is_integer(kind) and kind != pa.uint64())


def _refuse_float_ids(table: Any, field: str) -> None:
    """One missing value turns pandas' integers into floats, and 7.0 would not replace 7."""
    if pa.types.is_floating(type_of(table, field)) and len(table):
        raise ValueError(
            f"the ids in {field!r} are floats, and a store would not know 7.0 for 7; "
            'convert them first, as by astype("Int64")'
        )


def _default_against_id(other: Files | Frame, own_id: str | None) -> str:
    if isinstance(other, Files):
        return "id" if own_id is None else own_id
    return own_id if own_id and other.names is not None else ""


def _warn(message: str) -> None:
    # The caller is four frames up: past this, `run` and the public function.
    warnings.warn(message, stacklevel=4)


class _Progress:
    """One line on standard error, once a run has taken long enough to need it."""

    def __init__(self, wanted: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.wanted = is_watched if wanted is None else wanted
        self.started, self.width = time.monotonic(), 0

    def show(self, stage: str, done: int, total: int | None) -> None:
        seconds = time.monotonic() - self.started
        if self.wanted and seconds > 0.5:
            share = f" {done / total:.0%}" if total else ""
            self._write(f"nearjoin: {stage}{share}, {seconds:.0f} s")

    def clear(self) -> None:
        if self.width:
            self._write("")

    def _write(self, line: str) -> None:
        print(f"\r{line:{self.width}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self.width = len(line)
