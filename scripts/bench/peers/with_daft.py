"""Daft's native MinHash. Reading, normalising, hashing and the join of bands all run in its engine.

Only the estimate of each candidate's similarity is left to NumPy.
"""

import os
from pathlib import Path

import numpy as np

from bench.peers import common

os.environ.update(DO_NOT_TRACK="1", DAFT_PROGRESS_BAR="0")

import daft
from daft import functions


def join(corpus: Path, library: common.Clock) -> common.Pairs:
    with library.running():
        # Its own `normalize` deletes punctuation, where the other tools end a word.
        words = functions.regexp_replace(daft.col("text").lower(), r"[^\pL\pN]+", " ")
        sketch = functions.minhash(
            functions.strip(words),
            num_hashes=common.HASHES,
            ngram_size=common.SHINGLE_WORDS,
            hash_function="xxhash",
        )
        table = daft.read_json(str(corpus)).select(sketch.alias("sketch")).to_arrow()
        column = table["sketch"].combine_chunks()
        sketches = column.flatten().to_numpy().reshape(-1, common.HASHES)
        # A text with no word has the greatest value throughout, and would match all such.
        rows = np.flatnonzero(sketches.min(axis=1) < sketches.max(axis=1))
        numbered = daft.from_pydict({"a": rows, "sketch": column.take(rows)})
        bands = numbered.select("a", functions.chunk(daft.col("sketch"), common.ROWS).alias("key"))
        keys = bands.explode("key").select("a", functions.hash(daft.col("key"))).collect()
        sharing = keys.join(keys.select(daft.col("a").alias("b"), "key"), on="key")
        found = sharing.where(daft.col("a") < daft.col("b")).select("a", "b").distinct().to_arrow()
    candidates = np.column_stack([found[side].to_numpy() for side in "ab"])
    return common.likely_among(sketches, candidates)


if __name__ == "__main__":
    common.run(join)
