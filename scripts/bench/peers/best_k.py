"""best_k RIVAL CORPUS OUT K: saves the scores of each record's K best, the best first.

RIVAL is `sparse_dot_topn`, for TF-IDF of texts, or `hnsw`, faiss's graph of vectors.
"""

import os
import re
import sys
import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.corpora import records

# With so many candidates the graph just reaches a recall of 0.99 on the glosses.
CANDIDATES = 64


def grams(text: str) -> list[str]:
    words = re.sub(r"[^\w\s]|_", "", unicodedata.normalize("NFKD", text.lower())).split()
    return [f" {word} "[at : at + 3] for word in words for at in range(len(word))]


def sparse_dot_topn(corpus: Path, count: int) -> NDArray[np.float32]:
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sparse_dot_topn import sp_matmul_topn

    weigher = TfidfVectorizer(analyzer=grams, binary=True, dtype=np.float32)
    rows = weigher.fit_transform(text for _, text in records.read(corpus))
    best = sp_matmul_topn(rows, rows.T, count + 1, sort=True, n_threads=os.cpu_count())
    scores = np.zeros((rows.shape[0], count + 1), np.float32)
    scores[np.arange(count + 1) < np.diff(best.indptr)[:, None]] = best.data
    return scores[:, 1:]


def hnsw(corpus: Path, count: int) -> NDArray[np.float32]:
    import faiss

    rows = np.load(corpus)
    faiss.normalize_L2(rows)
    index = faiss.index_factory(rows.shape[1], "HNSW32", faiss.METRIC_INNER_PRODUCT)
    index.hnsw.efSearch = CANDIDATES
    index.add(rows)
    scores: NDArray[np.float32] = index.search(rows, count + 1)[0]
    return scores[:, 1:]


if __name__ == "__main__":
    rival = {"sparse_dot_topn": sparse_dot_topn, "hnsw": hnsw}[sys.argv[1]]
    np.save(sys.argv[3], rival(Path(sys.argv[2]), int(sys.argv[4])))
