"""From a call's data and keywords to one run of the engine."""

import json
import sys
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import pyarrow as pa

from nearjoin import _native
from nearjoin.__main__ import LAUNCHER
from nearjoin._data import Files, plain, source_of
from nearjoin._frames import Frame

USUAL_FIELDS = ["text", "vector", "embedding"]
TEXT_METRICS = (None, "jaccard", "containment")


@dataclass(frozen=True)
class Run:
    outcome: _native.Outcome
    frame: Frame | None
    """The first side, if it was in memory."""
    by_position: tuple[bool, bool]
    """Whether the records of each side are named by their position in memory."""


def run(command: str, data: Any, keywords: dict[str, Any]) -> Run:
    """`keywords` are the job's settings, with `against` and `progress` as the user gave them."""
    settings = {key: value for key, value in keywords.items() if value is not None}
    progress, against = _Progress(settings.pop("progress", None)), settings.pop("against", None)
    own, other = (None if side is None else source_of(side) for side in (data, against))
    if command == "dedup" and isinstance(own, Files) and "out" not in settings:
        raise ValueError("dedup of files needs `out`, the directory for what it keeps")

    writes_store = command == "update" or (command == "dedup" and "store" in settings)
    if other is not None and "against_id" not in settings:
        settings["against_id"] = _default_against_id(other, settings.get("id"))
    if isinstance(own, Frame) and not writes_store:
        settings.setdefault("id", "")
    tables = [
        _table(side, settings, key, keeps_all=command == "dedup" and "out" in settings)
        for side, key in ((own, "input"), (other, "against"))
    ]
    own_is_numbered = isinstance(own, Frame) and settings.get("id") == "" and not writes_store
    other_is_numbered = isinstance(other, Frame) and settings["against_id"] == ""

    job = json.dumps({"command": command} | {key: plain(value) for key, value in settings.items()})
    try:
        outcome = _native.run(job, tables[0], tables[1], LAUNCHER, _warn, progress.show)
    finally:
        progress.clear()
    by_position = (own_is_numbered, own_is_numbered if other is None else other_is_numbered)
    return Run(outcome, own if isinstance(own, Frame) else None, by_position)


def _default_against_id(other: Files | Frame, own_id: str | None) -> str:
    if isinstance(other, Files):
        return "id" if own_id is None else own_id
    return own_id if own_id and other.names is not None else ""


def _table(side: Files | Frame | None, settings: dict[str, Any], key: str, keeps_all: bool) -> Any:
    """The Arrow table of a side in memory. The paths of any other go into the settings."""
    if not isinstance(side, Frame):
        if side is not None:
            settings[key] = side.paths
        return None

    def named(setting: str) -> list[str]:
        shared = None if setting == "carry" else settings.get(setting)
        value = (
            settings.get(f"against_{setting}", shared)
            if key == "against"
            else settings.get(setting)
        )
        return [] if not value else [value] if isinstance(value, str) else list(value)

    if side.names is None:
        # It is whatever field is asked for. Without one, a store's metric decides the usual name.
        usual = ["text"] if settings.get("metric") in TEXT_METRICS else ["vector"]
        names = named("field")[:1] or (["text", "vector"] if "store" in settings else usual)
        return pa.table(dict.fromkeys(names, _column(side, 0, "the data")))

    rank = settings.get("keep", "").partition(":")[2]
    ids = named("id") if "id" in settings else ["id"]
    used = [*(named("field") or USUAL_FIELDS), *ids, *named("group"), *named("carry"), rank]
    if (
        ids
        and "id" in settings
        and side.rows
        and not any(_leads_to(name, ids) for name in side.names)
    ):
        raise ValueError(f"the id is {ids[0]!r}, but the columns are {list(side.names)}")

    def column(at: int, name: str) -> Any:
        if _leads_to(name, used):
            return _column(side, at, f"the column {name!r}")
        # The engine never reads it, but names it if a field is missing.
        return (
            _column(side, at, f"the column {name!r}")
            if keeps_all and key == "input"
            else pa.nulls(side.rows)
        )

    return pa.table([column(at, name) for at, name in enumerate(side.names)], list(side.names))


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
        raise ValueError(f"{what} must hold values of one kind: {fault}") from fault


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
