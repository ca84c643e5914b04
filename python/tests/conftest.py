import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COMMAND = str(Path(sys.executable).with_name("nearjoin"))


def prose(seed, words=30):
    rng = random.Random(seed)
    return " ".join(f"w{rng.getrandbits(32)}" for _ in range(words))


TEXTS = [prose(0), prose(1), prose(0), prose(2)]
"""The first and the third are the one pair."""


def corpus(size, seed=0):
    """Texts, of which about half are an earlier one with a word added."""
    rng, texts = random.Random(seed), []
    for row in range(size):
        is_copy = texts and rng.random() < 0.5
        texts.append(f"{rng.choice(texts)} x{row}" if is_copy else prose((seed + 1) * size + row))
    return texts


def rows(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def command(*arguments):
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [tuple(json.loads(line).values()) for line in done.stdout.splitlines()]


@pytest.fixture(autouse=True)
def _in_a_directory_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
