"""rensa, through its batch calls.

Its "rho" pipeline is faster still, but samples the tokens and gives a flag for each record,
not pairs.
"""

from rensa import RMinHash, RMinHashLSH

from bench.peers import common


def join(corpus: common.Corpus, library: common.Clock) -> common.Pairs:
    positions, sketches = [], []
    for batch in common.batches(corpus):
        positions += [position for position, _ in batch]
        shingled = [common.shingles(text) for _, text in batch]
        with library.running():
            sketches += RMinHash.from_token_sets(shingled, num_perm=common.HASHES, seed=42)
    with library.running():
        index = RMinHashLSH(common.THRESHOLD, common.HASHES, common.BANDS)
        index.insert_many(sketches)
        return common.likely_pairs(positions, sketches, index.query_all(sketches))


if __name__ == "__main__":
    common.run(join)
