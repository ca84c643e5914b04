"""datasketch, with bulk sketching, xxHash in place of SHA-1, and an insertion session."""

from pathlib import Path
from typing import Any

from datasketch import MinHash, MinHashLSH
from xxhash import xxh32_intdigest

from bench.peers import common


def sketch(corpus: Path, library: common.Clock) -> tuple[list[int], list[Any]]:
    positions, sketches = [], []
    for batch in common.batches(corpus):
        positions += [position for position, _ in batch]
        shingled = [common.shingles(text) for _, text in batch]
        with library.running():
            sketches += MinHash.bulk(shingled, num_perm=common.HASHES, hashfunc=xxh32_intdigest)
    return positions, sketches


def build_index(sketches: list[Any]) -> Any:
    index = MinHashLSH(num_perm=common.HASHES, params=(common.BANDS, common.ROWS))
    with index.insertion_session() as session:
        for key, minhash in enumerate(sketches):
            session.insert(key, minhash, check_duplication=False)
    return index


def join(corpus: Path, library: common.Clock) -> common.Pairs:
    positions, sketches = sketch(corpus, library)
    with library.running():
        index = build_index(sketches)
        return common.likely_pairs(positions, sketches, map(index.query, sketches))


if __name__ == "__main__":
    common.run(join)
