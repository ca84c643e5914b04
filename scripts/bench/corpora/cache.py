"""Build a file once."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path


def cached(path: Path, build: Callable[[Path], object]) -> Path:
    """Unless `path` exists, have `build` make it elsewhere, so that half of one is never reused."""
    if not path.exists():
        print(f"building {path}", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="building-", dir=path.parent) as directory:
            draft = Path(directory) / path.name
            build(draft)
            draft.rename(path)
    return path
