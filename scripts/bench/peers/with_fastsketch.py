"""FastSketchLSH, through its batch calls and its answer in arrays."""

import numpy as np
from FastSketchLSH import LSH, FastSimilaritySketch

from bench.peers import common

# A sketch's size must be a power of two.
SKETCH_SIZE = 128


def join(corpus: common.Corpus, library: common.Clock) -> common.Pairs:
    sketcher, positions, parts = FastSimilaritySketch(SKETCH_SIZE, 1), [], []
    for batch in common.batches(corpus):
        positions += [position for position, _ in batch]
        shingled = [common.shingles(text) for _, text in batch]
        with library.running():
            parts.append(sketcher.batch(shingled)[:, : common.HASHES])
    with library.running():
        sketches = np.ascontiguousarray(np.concatenate(parts))
        index = LSH(common.HASHES, common.BANDS)
        index.insert(sketches)
        others, starts = index.query(sketches, format="csr")
    queries = np.repeat(np.arange(len(sketches)), np.diff(starts).astype(np.int64))
    candidates = np.column_stack([queries, others.astype(np.int64)])[queries < others]
    return [(positions[a], positions[b]) for a, b in common.likely_among(sketches, candidates)]


if __name__ == "__main__":
    common.run(join)
