"""Real data from Debian's packages: Linux, Fashion-MNIST, WordNet, IEEE's registry and manuals."""

import csv
import gzip
import random
import re
import subprocess
import tarfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.corpora import records
from bench.corpora.cache import cached
from bench.measure import RunError

LINUX = "linux-source-6.1"
# For each language its package, and a letter that tells a translated line from one left as it was.
MANUALS = {
    "English": ("manpages", "[a-z]"),
    "Russian": ("manpages-ru", "[\u0430-\u044f]"),
    "Chinese": ("manpages-zh", "[\u4e00-\u9fff]"),
}
MANUAL_CORPUS_BYTES = 200_000_000
MANUAL_RECORD_BYTES = 4000
ROFF_ESCAPE = re.compile(r"\\(f\[\w*\]|f\(..|f.|\(..|\[\w*\]|.)")


def kernel(data: Path) -> Path:
    """A record for each UTF-8 file of the Linux source."""

    def files() -> Iterator[records.Record]:
        with tarfile.open(_linux_archive(data), "r|xz") as archive:
            for entry in archive:
                if entry.isfile() and (content := archive.extractfile(entry)):
                    try:
                        yield entry.name.removeprefix(f"{LINUX}/"), content.read().decode()
                    except UnicodeDecodeError:
                        continue

    return cached(data / "kernel.jsonl", lambda path: records.write(path, files()))


def blocks(data: Path) -> Path:
    """The paragraphs of its C files that reach 100 characters: short records, many copied."""

    def paragraphs() -> Iterator[records.Record]:
        for name, source in records.read(kernel(data)):
            if name.endswith(".c"):
                numbered = enumerate(source.split("\n\n"))
                yield from ((f"{name}#{n}", text) for n, text in numbered if len(text) >= 100)

    return cached(data / "blocks.jsonl", lambda path: records.write(path, paragraphs()))


def kernel_tree(data: Path) -> Path:
    """The Linux source as it unpacks, with its links, dot files and binary files."""

    def build(path: Path) -> None:
        path.mkdir()
        archive = _linux_archive(data)
        subprocess.run(["tar", "-xf", archive, "--strip-components=1", "-C", path], check=True)

    return cached(data / "kernel-tree", build)


def fashion(data: Path) -> Path:
    """The 60,000 training images of Fashion-MNIST (Zalando Research), as rows of 784 floats."""

    def build(path: Path) -> None:
        (idx,) = _package(data, "dataset-fashion-mnist").rglob("train-images-idx3-ubyte.gz")
        with gzip.open(idx) as stream:
            _, count, height, width = np.frombuffer(stream.read(16), ">u4")
            pixels = np.frombuffer(stream.read(), np.uint8)
        np.save(path, pixels.reshape(count, height * width).astype(np.float32))

    return cached(data / "fashion.npy", build)


def glosses(data: Path) -> Path:
    """The 117,659 definitions of WordNet 3.0 (Princeton University), a line of English each."""

    def definitions() -> Iterator[records.Record]:
        root = _package(data, "wordnet-base") / "usr/share/wordnet"
        for part in ("noun", "verb", "adj", "adv"):
            for line in (root / f"data.{part}").read_text().splitlines():
                if not line.startswith(" "):
                    yield f"{part}-{line[:8]}", line.partition("|")[2].strip()

    return cached(data / "glosses.jsonl", lambda path: records.write(path, definitions()))


def makers(data: Path) -> Path:
    """The IEEE's registry of hardware makers: short and messy names with addresses."""

    def entries() -> Iterator[records.Record]:
        root = _package(data, "ieee-data") / "usr/share/ieee-data"
        for name in ("oui", "mam", "oui36", "iab"):
            with (root / f"{name}.csv").open(encoding="utf-8", newline="") as table:
                for n, row in enumerate(csv.DictReader(table)):
                    yield f"{name}-{n}", f"{row['Organization Name']} {row['Organization Address']}"

    return cached(data / "makers.jsonl", lambda path: records.write(path, entries()))


def manuals(data: Path, language: str) -> Path:
    """Records of lines drawn at random from the manuals: real prose, much of it, and no pairs."""

    def drawn() -> Iterator[records.Record]:
        lines = sorted(set(_prose(data, language)))
        mean_bytes = sum(len(line.encode()) + 1 for line in lines) / len(lines)
        length = round(MANUAL_RECORD_BYTES / mean_bytes)
        rng = random.Random(0)
        for number in range(MANUAL_CORPUS_BYTES // MANUAL_RECORD_BYTES):
            yield str(number), "\n".join(rng.choices(lines, k=length))

    path = data / f"manuals-{language.lower()}.jsonl"
    return cached(path, lambda path: records.write(path, drawn()))


def _prose(data: Path, language: str) -> Iterator[str]:
    package, letter = MANUALS[language]
    for page in (_package(data, package) / "usr/share/man").rglob("*.gz"):
        if not page.is_symlink():
            for source in gzip.decompress(page.read_bytes()).decode(errors="ignore").splitlines():
                line = ROFF_ESCAPE.sub("", source).strip()
                if not source.startswith((".", "'")) and re.search(letter, line):
                    yield line


def _linux_archive(data: Path) -> Path:
    return _package(data, LINUX) / f"usr/src/{LINUX}.tar.xz"


def _package(data: Path, name: str) -> Path:
    """The package's files, not installed. Kept, so that all made from it is of one version."""

    def build(path: Path) -> None:
        command = ["apt-get", "download", name]
        apt = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, check=False)
        if apt.returncode:
            raise RunError(f"cannot download {name}; has `apt-get update` run?\n{apt.stderr}")
        subprocess.run(["dpkg-deb", "--extract", *path.parent.glob("*.deb"), path], check=True)

    return cached(data / "packages" / name, build)
