"""datatrove's three MinHash stages at its own banding, on its local executor.

Its spaCy tokeniser and text normalisation give way to the far cheaper ones the other peers get.
It yields clusters, so every two members of one count as a pair.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations, islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from datatrove.data import Document
from datatrove.executor.local import LocalPipelineExecutor
from datatrove.pipeline.dedup import minhash
from datatrove.utils.text import TextNormConfig
from datatrove.utils.word_tokenizers import WordTokenizer

from bench.harness import WORKERS
from bench.peers import common


class Words(WordTokenizer):
    def word_tokenize(self, text: str) -> list[str]:
        return common.normalised(text).decode().split()

    def sent_tokenize(self, text: str) -> list[str]:
        return [text]

    def span_tokenize(self, text: str) -> list[tuple[int, int]]:
        return [(0, len(text))]


def join(corpus: Path, library: common.Clock) -> Iterator[tuple[int, int]]:
    def read(_: object, rank: int, tasks: int) -> Iterator[Any]:
        with corpus.open("rb") as lines:
            for line in islice(lines, rank, None, tasks):
                yield Document(**orjson.loads(line))

    untouched = TextNormConfig(**dict.fromkeys(vars(TextNormConfig()), False))
    config = minhash.MinhashConfig(n_grams=common.SHINGLE_WORDS, norm_config=untouched)
    members = defaultdict(list)
    with tempfile.TemporaryDirectory() as work:
        signatures, buckets, clusters = (f"{work}/{name}" for name in ("sig", "dups", "clusters"))
        # A buffer of -1 lines reads each file at once.
        sign = minhash.MinhashDedupSignature(signatures, config, language=Words())
        match = minhash.MinhashDedupBuckets(signatures, buckets, config=config, lines_to_buffer=-1)
        cluster = minhash.MinhashDedupCluster(
            buckets, clusters, config, save_cluster_id=True, lines_to_buffer=-1
        )
        stages = [([read, sign], WORKERS), ([match], config.num_buckets), ([cluster], 1)]
        with library.running():
            for number, (steps, tasks) in enumerate(stages):
                logs = f"{work}/logs/{number}"
                workers = min(tasks, WORKERS)
                LocalPipelineExecutor(steps, tasks, workers, logs, start_method="fork").run()
        for file in Path(clusters).glob("*.clusters"):
            for document, label in np.fromfile(file, "<u4").reshape(-1, 2).tolist():
                members[label].append(document * WORKERS + int(file.stem))
    return chain.from_iterable(combinations(sorted(group), 2) for group in members.values())


if __name__ == "__main__":
    common.run(join)
