"""python_calls.py CALL CORPUS: time one use of the Python package, and print its figures as JSON.

The data is in memory before the clock starts, as it is for the peers.
"""

import json
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

from bench.corpora import records
from bench.harness import WORKERS
from bench.peers import common

SMALL_TEXTS, SMALL_CALLS = 100, 201


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def resident_mib(key: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1024


def join(data: Any) -> object:
    return import_module("nearjoin").join(data, workers=WORKERS).pairs


def frame(corpus: Path) -> dict[str, float]:
    texts = import_module("polars").read_ndjson(corpus).select("text")
    join(["the first call loads the package"])
    before = resident_mib("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak of loading the frame.
    return {"seconds": timed(lambda: join(texts)), "added_mib": resident_mib("VmHWM") - before}


def small(corpus: Path) -> dict[str, float]:
    texts = [text for _, (_, text) in zip(range(SMALL_TEXTS), records.read(corpus), strict=False)]
    call = import_module("nearjoin").join  # With no `workers`, as such a call is written.
    return {"seconds": median(timed(lambda: call(texts).pairs) for _ in range(SMALL_CALLS))}


def from_list(tool: str, corpus: Path) -> dict[str, float]:
    texts = [text for _, text in records.read(corpus)]
    if tool == "nearjoin":
        join(["the first call loads the package"])
        return {"seconds": timed(lambda: join(texts))}
    peer = import_module(f"bench.peers.with_{tool}")
    return {"seconds": timed(lambda: peer.join(texts, common.Clock()))}


if __name__ == "__main__":
    call, corpus = sys.argv[1], Path(sys.argv[2])
    own = {"frame": frame, "small": small}
    print(json.dumps(own[call](corpus) if call in own else from_list(call, corpus)))
