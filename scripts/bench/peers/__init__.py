"""The peers, each a program: `python -m bench.peers.with_NAME CORPUS OUT`.

Each finds the pairs at Jaccard 0.8 over word 5-grams, saves their positions to OUT, and prints
its times as JSON. Starting up, importing and saving are left out of them. faiss and
sparse_dot_topn answer other questions, and take further arguments.
"""
