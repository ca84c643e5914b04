"""exact_vectors VECTORS METRIC LIMIT OUT: every pair of rows within the limit, by brute force.

Saves the row numbers to OUT, and prints the time taken and the BLAS kernel as JSON. For `l2`
and `cosine` this is also the baseline: half of the matrix product, in float32 tiles.
"""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_info

Array = NDArray[Any]
TILE = 2048
# Of the largest squared norm: well above float32's error, so that rounding loses no pair.
SLACK = 1e-4


def within_l2(vectors: Array, squared_radius: float) -> Array:
    pairs = _roughly_within(vectors, squared_radius)
    a, b = vectors[pairs.T].astype(np.float64)
    return pairs.compress(np.square(a - b).sum(axis=1) <= squared_radius, axis=0)


def within_cosine(vectors: Array, threshold: float) -> Array:
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    pairs = _roughly_within(units, 2 - 2 * threshold)
    a, b = vectors[pairs.T].astype(np.float64)
    cosines = np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
    return pairs.compress(cosines >= threshold, axis=0)


def within_lp(pixels: Array, p: float, radius: float) -> Array:
    """For whole numbers from 0 to 255, whose differences have few enough powers to look up."""
    rows = pixels.astype(np.int16)
    powers = np.arange(256.0) ** p
    pairs = []
    for a, row in enumerate(rows):
        distances = powers[np.abs(rows[a + 1 :] - row)].sum(axis=1) ** (1 / p)
        pairs += [(a, a + 1 + b) for b in np.flatnonzero(distances <= radius)]
    return np.array(pairs)


def nearest_distances(queries: Array, vectors: Array) -> Array:
    """Exact for pixels: float64 holds every sum."""
    queries, vectors = queries.astype(np.float64), vectors.astype(np.float64)
    partial = np.vecdot(vectors, vectors) - 2 * queries @ vectors.T
    distances: Array = np.sqrt(partial.min(axis=1) + np.vecdot(queries, queries))
    return distances


def _roughly_within(vectors: Array, squared_radius: float) -> Array:
    halves = np.vecdot(vectors, vectors) / 2
    bounds = halves - np.float32(squared_radius / 2 + SLACK * halves.max())

    def tiles() -> Iterator[Array]:
        for a in range(0, len(vectors), TILE):
            for b in range(a, len(vectors), TILE):
                products = vectors[a : a + TILE] @ vectors[b : b + TILE].T
                products -= halves[b : b + TILE]
                hits = np.flatnonzero(products >= bounds[a : a + TILE, None])
                yield np.column_stack(np.divmod(hits, products.shape[1])) + np.array([a, b])

    pairs = np.concatenate(list(tiles()))
    ordered: Array = pairs[pairs[:, 0] < pairs[:, 1]]
    return ordered


def main() -> None:
    path, metric, limit, out = sys.argv[1:]
    start = time.perf_counter()
    vectors = np.load(path)
    match metric:
        case "l2":
            pairs = within_l2(vectors, float(limit) ** 2)
        case "cosine":
            pairs = within_cosine(vectors, float(limit))
        case "hamming":
            pairs = within_l2(np.unpackbits(vectors, axis=1).astype(np.float32), float(limit))
        case "l1":
            pairs = within_lp(vectors, 1, float(limit))
        case _:
            pairs = within_lp(vectors, float(metric.removeprefix("lp:")), float(limit))
    seconds = time.perf_counter() - start
    np.save(out, pairs)
    pools = [f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in threadpool_info()]
    print(json.dumps({"seconds": seconds, "blas": ", ".join(pools)}))


if __name__ == "__main__":
    main()
