"""Every vector metric against brute force, and nearest-neighbour search against a scan."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench import exact_vectors
from bench.corpora import debian
from bench.corpora.cache import cached
from bench.harness import WORKERS, Bench, Run, row_number
from bench.measure import Argument, measure_module, warm
from bench.report import RECALL, Score

SAMPLE = 4000
HELD_OUT = 1000
EPSILON = 0.5
RUNGS = 4
# The first two, where they are set, hold OpenBLAS to a slower kernel than it would choose.
BLAS = {"OPENBLAS_CORETYPE": None, "OPENBLAS_L2_SIZE": None, "OPENBLAS_NUM_THREADS": str(WORKERS)}


@dataclass(frozen=True)
class Search:
    metric: str
    limit: float

    @property
    def options(self) -> tuple[Argument, ...]:
        flag = "--threshold" if self.metric == "cosine" else "--radius"
        return "--metric", self.metric, flag, self.limit

    def __str__(self) -> str:
        return f"{self.metric} at {self.limit:,}"


L2, COSINE, HAMMING = Search("l2", 500), Search("cosine", 0.99), Search("hamming", 10)
ON_SAMPLE = (Search("l1", 10_000), Search("lp:0.5", 2_000_000), Search("lp:1.5", 1800))


def run(bench: Bench) -> None:
    fashion = debian.fashion(bench.data)
    images = np.load(fashion)
    bench.report.targets()
    _race(bench, fashion, L2, 8)
    _race(bench, fashion, COSINE, 4)
    narrow_cone(bench)

    bits = cached(
        bench.data / "fashion-bits.npy", lambda path: np.save(path, np.packbits(images > 127, 1))
    )
    _accuracy(bench, bits, HAMMING)
    sample = cached(
        bench.data / f"fashion-{SAMPLE}.npy", lambda path: np.save(path, images[:SAMPLE])
    )
    for search in ON_SAMPLE:
        _accuracy(bench, sample, search)
        # On so few the planner may compare everything, which would not try the hash functions.
        _accuracy(bench, sample, search, "--rows", 4)
    _nearest(bench, images[:-HELD_OUT], images[-HELD_OUT:])


def _brute_force(vectors: Path, search: Search, out: Path) -> Any:
    warm(vectors)
    arguments = (vectors, search.metric, search.limit, out)
    return json.loads(measure_module("bench.exact_vectors", *arguments, env=BLAS).stdout)


def _score(joined: Run, truth: Path) -> Score:
    found = {(row_number(a), row_number(b)) for a, b in joined.pairs()}
    return Score.of(found, {(a, b) for a, b in np.load(truth).tolist()})


def _race(bench: Bench, vectors: Path, search: Search, least_speedup: float) -> None:
    # The baseline is timed afresh in every run, and its answer is the truth.
    truth = bench.scratch / "truth.npy"
    baseline = _brute_force(vectors, search, truth)
    joined = bench.nearjoin("join", vectors, *search.options)
    bench.report.accurate(f"{vectors.name}, {search}", _score(joined, truth))
    what = f"{vectors.name}, {search}: NumPy ({baseline['blas']}) / nearjoin"
    bench.report.at_least(what, baseline["seconds"], joined.seconds, least_speedup)


def narrow_cone(bench: Bench) -> None:
    """Vectors whose cosines are all near 0.8, as many models give, with some closer pairs."""

    def build(path: Path) -> None:
        rng = np.random.default_rng(0)
        own = rng.standard_normal((20_000, 768), np.float32)
        shares = rng.uniform(0.4, 1, (2000, 1)).astype(np.float32)
        own[1::10] = shares * own[::10] + np.sqrt(1 - shares**2) * own[1::10]
        np.save(path, own + 2 * rng.standard_normal(768, np.float32))

    _race(bench, cached(bench.data / "cone.npy", build), Search("cosine", 0.9), 1)


def true_pairs(bench: Bench, vectors: Path, search: Search) -> Path:
    name = f"{vectors.stem}-{search.metric.replace(':', '')}-{search.limit}.truth.npy"
    return cached(bench.data / name, lambda path: _brute_force(vectors, search, path))


def _accuracy(bench: Bench, vectors: Path, search: Search, *banding: Argument) -> None:
    truth = true_pairs(bench, vectors, search)
    joined = bench.nearjoin("join", vectors, *search.options, *banding, repeats=1)
    plan = " ".join(map(str, banding)) or "as planned"
    what = f"{vectors.name}, {search}, {plan} ({joined.seconds:.2f} s)"
    bench.report.accurate(what, _score(joined, truth))


def _nearest(bench: Bench, stored: exact_vectors.Array, queries: exact_vectors.Array) -> None:
    stored_file, query_file = bench.scratch / "stored.npy", bench.scratch / "queries.npy"
    np.save(stored_file, stored)
    np.save(query_file, queries)
    start = time.perf_counter()
    bounds = (1 + EPSILON) * exact_vectors.nearest_distances(queries, stored)
    numpy_seconds = time.perf_counter() - start

    seconds: list[float] = []
    for name, ladder in ((f"a ladder of {RUNGS}", ("--ladder", RUNGS)), ("a scan", ())):
        store = bench.scratch / f"store-{len(seconds)}"
        options = (*L2.options, *ladder, "--no-pairs")
        created = bench.nearjoin("update", store, stored_file, *options, repeats=1)
        answered = bench.nearjoin("query", store, query_file, "--nearest", "--epsilon", EPSILON)
        seconds.append(answered.seconds)
        within = 0
        for query, bound, line in zip(queries, bounds, answered.stdout.splitlines(), strict=True):
            for match in json.loads(line)["matches"][:1]:
                # The distance that nearjoin reports is not taken on trust.
                offset = stored[row_number(match["id"])].astype(np.float64) - query
                within += bool(np.linalg.norm(offset) <= bound)
        bench.report.check(
            f"`--nearest --epsilon {EPSILON}` by {name} (store made in {created.seconds:.1f} s)",
            f"{within:,} of {len(queries):,} within the bound",
            f"≥ {RECALL:.0%}",
            within >= RECALL * len(queries),
        )
    by_ladder, by_scan = seconds
    for name, base in (("its own scan", by_scan), ("NumPy's exact float64 scan", numpy_seconds)):
        measured = f"{by_ladder:.2f} / {base:.2f} s"
        bench.report.row(f"the ladder / {name}", measured, f"{by_ladder / base:.3g}x", "", "")
