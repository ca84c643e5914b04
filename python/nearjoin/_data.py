"""What a call is given to read: files, or data in memory of any of several kinds."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nearjoin._frames import Frame, frame_of

StrPath = str | os.PathLike[str]
Fold = Literal["accents", "spelling", "digits"]
Field = str | int
"""The name of a column, which for pandas or for rows of tuples may be a number."""


@dataclass(frozen=True)
class Files:
    """What `files` returns."""

    paths: tuple[StrPath, ...]


@dataclass(frozen=True)
class Texts:
    """What `texts` returns."""

    values: list[str | None]


def files(*paths: StrPath | Iterable[StrPath]) -> Files:
    """Says that these name files, directories, globs or URLs, and are not texts."""
    groups = ([path] if isinstance(path, str | os.PathLike) else path for path in paths)
    return Files(tuple(path for group in groups for path in group))


def texts(*values: str | Iterable[str | None] | None) -> Texts:
    """Says that these are texts, even if they look like the names of files."""
    groups = ([value] if value is None or isinstance(value, str) else value for value in values)
    return Texts([value for group in groups for value in group])


def source_of(data: Any, fields: Sequence[str]) -> Files | Frame:
    if isinstance(data, Files):
        return data
    if isinstance(data, Texts):
        return frame_of(data.values)
    if isinstance(data, str | os.PathLike):
        return files(data)
    if isinstance(data, list | tuple) and data:
        if all(isinstance(item, os.PathLike) for item in data):
            return files(data)
        if all(map(_names_a_file, data)):
            raise ValueError(
                "every string of the list names a file, so it could mean either; "
                "pass nearjoin.files(...) to read them, or nearjoin.texts(...) to compare them"
            )
    return frame_of(data, fields)


def _names_a_file(item: object) -> bool:
    return isinstance(item, str) and (item.startswith(("s3://", "hf://")) or os.path.exists(item))


def plain(value: Any) -> Any:
    """A keyword's value as a job's JSON has it."""
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        try:
            text.encode()
        except UnicodeEncodeError:
            return {"bytes": list(os.fsencode(text))}
        return text
    if isinstance(value, float):
        return repr(value)  # JSON has no NaN or infinity, and the job must get to refuse them
    if isinstance(value, int):
        return value
    return [plain(item) for item in value] if isinstance(value, Iterable) else str(value)
