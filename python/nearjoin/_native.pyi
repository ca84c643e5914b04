from collections.abc import Callable, Sequence
from os import PathLike
from typing import final

__all__ = [
    "VERSION",
    "Error",
    "OpenStore",
    "Outcome",
    "Stream",
    "keywords",
    "main",
    "run",
    "stored_fields",
    "view_texts",
]

VERSION: str

class Error(Exception): ...

@final
class Stream:
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...

@final
class OpenStore: ...

@final
class Outcome:
    @property
    def summary(self) -> str: ...
    @property
    def printed(self) -> bytes: ...
    @property
    def tables(self) -> list[tuple[str, Stream]]: ...
    @property
    def dropped_rows(self) -> bytes: ...
    @property
    def cuts(self) -> bytes: ...
    @property
    def report(self) -> str | None: ...

def run(
    settings: str,
    input: object | None,
    against: object | None,
    whole: object | None,
    launcher: Sequence[str],
    warn: Callable[[str], object],
    show_progress: Callable[[str, int, int | None], object],
    open_store: OpenStore | None,
) -> Outcome: ...
def keywords(command: str) -> list[str]: ...
def stored_fields(store: str | PathLike[str], open: OpenStore | None) -> str: ...
def view_texts(texts: Sequence[str | None]) -> Stream: ...
def main(arguments: Sequence[str], launcher: Sequence[str]) -> int: ...
