"""with_faiss VECTORS OUT THRESHOLD PROBES: cosine pairs by a range search of an inverted file.

Training is cut to five rounds on 64 points a cell, which costs no recall and saves seconds.
"""

import math
import sys
from pathlib import Path

import faiss
import numpy as np

from bench.peers import common


def join(vectors: Path, library: common.Clock) -> common.Pairs:
    threshold, probes = float(sys.argv[3]), int(sys.argv[4])
    rows = np.load(vectors)
    with library.running():
        faiss.normalize_L2(rows)
        kind = f"IVF{2 * math.isqrt(len(rows))},Flat"
        index = faiss.index_factory(rows.shape[1], kind, faiss.METRIC_INNER_PRODUCT)
        index.cp.niter, index.cp.max_points_per_centroid, index.nprobe = 5, 64, probes
        index.train(rows)
        index.add(rows)
        starts, _, others = index.range_search(rows, threshold)
    queries = np.repeat(np.arange(len(rows)), np.diff(starts).astype(np.int64))
    # A pair counts if it is found from either end.
    ends = np.sort(np.column_stack([queries, others])[queries != others], axis=1)
    return [divmod(code, len(rows)) for code in np.unique(ends @ [len(rows), 1]).tolist()]


if __name__ == "__main__":
    common.run(join)
