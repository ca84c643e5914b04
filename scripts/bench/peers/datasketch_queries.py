"""datasketch_queries CORPUS QUERIES: print the seconds that MinHashLSH takes to answer them.

Reading and hashing the queries count. Building the index does not, and no candidate is checked.
"""

import sys
import time
from pathlib import Path

from bench.peers.common import Clock
from bench.peers.with_datasketch import build_index, sketch


def main() -> None:
    corpus, queries = map(Path, sys.argv[1:])
    index = build_index(sketch(corpus, Clock())[1])
    start = time.perf_counter()
    for minhash in sketch(queries, Clock())[1]:
        index.query(minhash)
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main()
