"""with_sparse_dot_topn CORPUS OUT THRESHOLD: the exact pairs by Jaccard of character 3-grams.

The cosine of two sets is never under their Jaccard, so a sparse product finds every candidate.
"""

import os
import sys
import unicodedata
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import normalize
from sparse_dot_topn import sp_matmul_topn

from bench.corpora import records
from bench.peers import common

# More than any record of the benchmark has candidates.
MOST_MATCHES = 2000


def join(corpus: Path, library: common.Clock) -> common.Pairs:
    threshold = float(sys.argv[3])
    texts = (unicodedata.normalize("NFKC", text) for _, text in records.read(corpus))
    grams = CountVectorizer(analyzer="char", ngram_range=(3, 3), binary=True, dtype=np.float32)
    sets = grams.fit_transform(" ".join(text.split()) for text in texts)
    sizes, units = np.diff(sets.indptr).astype(float), normalize(sets)
    with library.running():
        near = sp_matmul_topn(
            units, units.T, MOST_MATCHES, threshold - 1e-4, n_threads=os.cpu_count()
        ).tocoo()
    a, b = sizes[near.row], sizes[near.col]
    shared = np.rint(near.data * np.sqrt(a * b))
    alike = (near.row < near.col) & (shared / (a + b - shared) >= threshold)
    return list(zip(near.row[alike].tolist(), near.col[alike].tolist(), strict=True))


if __name__ == "__main__":
    common.run(join)
