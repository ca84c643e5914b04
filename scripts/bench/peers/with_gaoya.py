"""gaoya, through its parallel bulk calls. It shingles and filters by estimate in Rust."""

from gaoya.minhash import MinHashStringIndex

from bench.peers import common


def padded(text: bytes) -> str:
    """At least one shingle long: gaoya would pair every shorter text with every other."""
    missing = common.SHINGLE_WORDS - len(text.split(maxsplit=common.SHINGLE_WORDS - 1))
    return text.decode() + " PAD" * missing


def join(corpus: common.Corpus, library: common.Clock) -> common.Pairs:
    positions, texts = [], []
    for batch in common.batches(corpus):
        positions += [position for position, _ in batch]
        texts += [padded(text) for _, text in batch]
    with library.running():
        index = MinHashStringIndex(
            hash_size=32,
            jaccard_threshold=common.THRESHOLD,
            num_bands=common.BANDS,
            band_size=common.ROWS,
            analyzer="word",
            ngram_range=(common.SHINGLE_WORDS, common.SHINGLE_WORDS),
            id_container="vec",
        )
        index.par_bulk_insert_docs(positions, texts)
        matches = index.par_bulk_query(texts)
    return [(a, b) for a, others in zip(positions, matches, strict=True) for b in others if a < b]


if __name__ == "__main__":
    common.run(join)
