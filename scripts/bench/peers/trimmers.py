"""trimmers.py PEER CORPUS OUT: other tools that cut repeated text, each set as its makers use it.

OUT gets a row for each cut: the record's position, and the code points where it starts and ends.
"""

import importlib.machinery
import importlib.util
import json
import sys
import tempfile
from collections.abc import Iterator
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from bench.corpora import records
from bench.harness import WORKERS
from bench.peers.common import Clock

Cut = tuple[int, int, int]
# About as long as 30 words of source code.
LEAST_BYTES = 200


def dolma(corpus: Path, work: Path, clock: Clock) -> Iterator[Cut]:
    """Marks each line that a Bloom filter has seen. Writing the texts would be a second command."""
    # The Python around its extension module needs NumPy 1, so only the extension is loaded.
    package = importlib.machinery.PathFinder.find_spec("dolma")
    spec = importlib.machinery.PathFinder.find_spec(
        "dolma", package.submodule_search_locations if package else None
    )
    if spec is None:
        sys.exit("dolma is not installed")
    extension = importlib.util.module_from_spec(spec)
    (work / "documents").mkdir()
    shards = [work / "documents" / f"{shard}.jsonl" for shard in range(WORKERS)]
    with corpus.open("rb") as lines:
        for shard in shards:
            with shard.open("wb") as out:
                out.writelines(lines.readlines(corpus.stat().st_size // WORKERS + 1))
    config = {
        "documents": list(map(str, shards)),
        "work_dir": {"input": str(work / "input"), "output": str(work / "output")},
        "dedupe": {"name": "cuts", "paragraphs": {"attribute_name": "cuts"}, "skip_empty": True},
        "bloom_filter": {
            "file": str(work / "bloom"),
            "read_only": False,
            "size_in_bytes": 0,
            "estimated_doc_count": corpus.stat().st_size // 40,
            "desired_false_positive_rate": 1e-4,
        },
        "processes": WORKERS,
    }
    with clock.running():
        extension.deduper_entrypoint(json.dumps(config))
    marked = (work / "attributes" / "cuts" / shard.name for shard in shards)
    rows = (orjson.loads(line) for file in marked for line in file.read_bytes().splitlines())
    for position, row in enumerate(rows):
        yield from ((position, start, end) for start, end, _ in row["attributes"].get("cuts", []))


def datatrove(corpus: Path, work: Path, clock: Clock) -> Iterator[Cut]:
    """Cuts each run of three lines that it has seen, in its three stages."""
    from datatrove.data import Document
    from datatrove.executor.local import LocalPipelineExecutor
    from datatrove.pipeline.dedup import sentence_dedup as dedup

    from bench.peers.with_datatrove import Words

    def read(_: object, rank: int, tasks: int) -> Iterator[Any]:
        with corpus.open("rb") as lines:
            yield from (Document(**orjson.loads(line)) for line in islice(lines, rank, None, tasks))

    config = dedup.SentDedupConfig(split_sentences=False, min_doc_words=0, min_num_sentences=0)
    signatures, repeats = str(work / "signatures"), str(work / "repeats")
    stages = [
        ([read, dedup.SentenceDedupSignature(signatures, 1, config, Words())], WORKERS),
        ([dedup.SentenceFindDedups(signatures, repeats, config=config, lines_to_buffer=-1)], 1),
        ([read, dedup.SentenceDedupFilter(repeats, config, language=Words())], WORKERS),
    ]
    with clock.running():
        for number, (steps, tasks) in enumerate(stages):
            logs = str(work / "logs" / str(number))
            LocalPipelineExecutor(steps, tasks, tasks, logs, start_method="fork").run()
    lines = (text.splitlines(keepends=True) for _, text in records.read(corpus))
    starts = [list(accumulate(map(len, some), initial=0)) for some in lines]
    for file in Path(repeats).glob("*/*"):
        for document, line in np.fromfile(file, "<u4,<u2").tolist():
            position = document * WORKERS + int(file.stem)
            yield position, starts[position][line], starts[position][line + config.n_sentences]


def suffix_array(corpus: Path, _: Path, clock: Clock) -> Iterator[Cut]:
    """Cuts every copy of a long run of bytes, the first too, as Google's tool does."""
    from pydivsufsort import divsufsort, kasai

    with clock.running():
        texts = [text.encode("latin-1", "replace") for _, text in records.read(corpus)]
        joined = np.frombuffer(bytearray().join(texts), np.uint8)
        suffixes = divsufsort(joined)
        (shared,) = np.nonzero(kasai(joined, suffixes) >= LEAST_BYTES)
        is_start = np.zeros(len(joined), bool)
        is_start[suffixes[shared]] = is_start[suffixes[shared + 1]] = True
    offset = 0
    for position, text in enumerate(texts):
        (starts,) = np.nonzero(is_start[offset : offset + max(0, len(text) - LEAST_BYTES + 1)])
        for run in np.split(starts, np.flatnonzero(np.diff(starts) > LEAST_BYTES) + 1):
            yield from ((position, first, run[-1] + LEAST_BYTES) for first in run[:1])
        offset += len(text)


PEERS = {"dolma": dolma, "datatrove": datatrove, "suffix array": suffix_array}

if __name__ == "__main__":
    stopwatch = Clock()
    with tempfile.TemporaryDirectory(dir=Path(sys.argv[3]).parent) as directory:
        cuts = PEERS[sys.argv[1]](Path(sys.argv[2]), Path(directory), stopwatch)
        np.save(sys.argv[3], np.fromiter(cuts, np.dtype((np.int64, 3))))
    print(json.dumps({"seconds": stopwatch.seconds}))
