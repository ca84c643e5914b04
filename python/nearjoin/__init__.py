"""Finds every pair of similar records in a corpus too large to compare pair by pair.

`join` lists the pairs, `dedup` removes near-copies, and a `Store` does either night after night
for only what changed. `match` gives each record its most similar others. They take data frames,
lists, NumPy matrices and files.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nearjoin._native import VERSION, Error

if TYPE_CHECKING:
    from nearjoin._data import files, texts
    from nearjoin._dedup import dedup
    from nearjoin._join import join
    from nearjoin._match import match
    from nearjoin._plan import compare, plan
    from nearjoin._results import DedupResult, JoinResult, MatchResult, TrimResult, UpdateResult
    from nearjoin._store import Store
    from nearjoin._trim import trim

__version__ = VERSION
__all__ = [
    "DedupResult",
    "Error",
    "JoinResult",
    "MatchResult",
    "Store",
    "TrimResult",
    "UpdateResult",
    "compare",
    "dedup",
    "files",
    "join",
    "match",
    "plan",
    "texts",
    "trim",
]

if not TYPE_CHECKING:
    # The command imports this package too, and must not pay for pyarrow in time or memory.
    def __getattr__(name: str) -> object:
        if name in __all__:
            for part in ("data", "dedup", "join", "match", "plan", "results", "store", "trim"):
                module = vars(import_module(f"nearjoin._{part}"))
                globals().update({public: module[public] for public in __all__ if public in module})
            return globals()[name]
        raise AttributeError(f"module 'nearjoin' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
