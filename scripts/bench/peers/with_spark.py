"""Spark's MinHashLSH in local mode, with every step inside the JVM.

Its bands have one row each, so three reach a recall of 0.99. It checks each candidate exactly.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

from pyspark.ml.feature import HashingTF, MinHashLSH, NGram, RegexTokenizer
from pyspark.sql import SparkSession

from bench.corpora import records
from bench.harness import WORKERS
from bench.peers import common

TABLES = 3
FEATURES = 2**30  # so that few shingles collide; the vectors are sparse
LOOPBACK = "127.0.0.1"


def join(spark: Any, corpus: Path, library: common.Clock) -> Any:
    with library.running():
        frame = spark.read.schema("id string, text string").json(str(corpus))
        for step in (
            RegexTokenizer(inputCol="text", outputCol="words", pattern=r"[\p{ASCII}&&\P{Alnum}]+"),
            NGram(inputCol="words", outputCol="shingles", n=common.SHINGLE_WORDS),
            HashingTF(inputCol="shingles", outputCol="set", numFeatures=FEATURES, binary=True),
        ):
            frame = step.transform(frame)
        sets = frame.where("size(shingles) > 0").select("id", "set")
        model = MinHashLSH(inputCol="set", outputCol="keys", numHashTables=TABLES, seed=1).fit(sets)
        hashed = model.transform(sets).cache()
        # Spark's bound is exclusive.
        near = model.approxSimilarityJoin(hashed, hashed, 1 - common.THRESHOLD + 1e-9)
        found = near.where("datasetA.id < datasetB.id").select("datasetA.id", "datasetB.id")
        rows = found.collect()

    def positions() -> Any:
        position = {name: n for n, (name, _) in enumerate(records.read(corpus))}
        yield from (sorted((position[a], position[b])) for a, b in rows)

    return positions()


def main() -> None:
    os.environ["SPARK_LOCAL_IP"] = LOOPBACK
    settings = {
        "spark.driver.bindAddress": LOOPBACK,
        "spark.driver.host": LOOPBACK,
        "spark.driver.memory": "8g",
        "spark.sql.shuffle.partitions": 4 * WORKERS,
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    spark = SparkSession.builder.master(f"local[{WORKERS}]").config(map=settings).getOrCreate()
    jvm = spark.sparkContext._gateway.proc
    common.run(partial(join, spark))
    spark.stop()
    # The JVM's memory counts towards this process's peak only once it has been waited for.
    jvm.stdin.close()
    jvm.wait()


if __name__ == "__main__":
    main()
