"""What is made of WordNet's glosses: web-like mixtures of them, and their sentence embeddings."""

from pathlib import Path

import numpy as np
import orjson

from bench.corpora import debian, records
from bench.corpora.cache import cached

MODEL = "Xenova/all-MiniLM-L6-v2"
DIMENSION = 384
MAX_TOKENS = 48
TEXTS_AT_ONCE = 128
RECORDS_AT_ONCE = 500_000


def mixed(data: Path, count: int, directory: Path, start: int = 0) -> Path:
    """Three glosses at random each: most records share a sentence with many, and are like none.

    Their ids count from `start`, which also seeds them.
    """

    def build(path: Path) -> None:
        texts = [orjson.dumps(text)[1:-1] for _, text in records.read(debian.glosses(data))]
        rng = np.random.default_rng(start)
        with path.open("wb") as out:
            for first in range(0, count, RECORDS_AT_ONCE):
                drawn = rng.integers(0, len(texts), (min(RECORDS_AT_ONCE, count - first), 3))
                out.writelines(
                    b'{"id": %d, "text": "%s %s %s"}\n' % (n, texts[a], texts[b], texts[c])
                    for n, (a, b, c) in enumerate(drawn.tolist(), start + first)
                )

    return cached(directory / f"mixed-{count}{f'-from-{start}' if start else ''}.jsonl", build)


def embeddings(data: Path) -> Path:
    """By all-MiniLM-L6-v2, which is downloaded from Hugging Face. Takes minutes, once."""

    def build(path: Path) -> None:
        import onnxruntime
        from huggingface_hub import hf_hub_download
        from tokenizers import Tokenizer

        tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
        model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model_quantized.onnx"))
        texts = [text for _, text in records.read(debian.glosses(data))]
        sums = np.zeros((len(texts), DIMENSION), np.float32)
        # Texts of like lengths need little padding.
        order = np.argsort([len(text) for text in texts], kind="stable")
        for rows in np.split(order, range(TEXTS_AT_ONCE, len(texts), TEXTS_AT_ONCE)):
            ids = np.zeros((len(rows), MAX_TOKENS), np.int64)
            for padded, row in zip(ids, rows, strict=True):
                tokens = list(tokenizer.encode(texts[row]).ids)[:MAX_TOKENS]
                padded[: len(tokens)] = tokens
            ids = ids[:, ids.any(axis=0)]
            mask = (ids > 0).astype(np.int64)
            inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids}
            sums[rows] = (model.run(None, inputs)[0] * mask[..., None]).sum(axis=1)
        np.save(path, sums / np.linalg.norm(sums, axis=1, keepdims=True))

    return cached(data / "glosses.npy", build)
