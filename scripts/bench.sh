#!/usr/bin/env bash
# Runs the benchmarks and prints Markdown tables.
#
#   scripts/bench.sh DATA [SUITE...] [OPTION...]
#
# SUITE is peers, rivals, speed, scale, budget, growth, cliffs, formats, store, cluster, questions,
# match, shared, python, vectors or planner; with none, all run. Two run only when named: `largest`
# joins 100 million records and needs 80 GB, and `million` matches a million against a million.
# `scripts/bench.sh DATA --help` lists the options. DATA keeps the Python environment, the
# corpora and their exact answers between runs: allow 20 GB. NEARJOIN and NEARJOIN_WHEEL name a
# binary and a wheel to measure instead of building them. Needs Python 3.11, Debian's apt-get for
# the corpora, and Java 17 for Spark.
set -euo pipefail

if (($# == 0)) || [[ $1 == -* ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi

scripts=$(dirname "$(realpath "$0")")
mkdir -p "$1"
data=$(realpath "$1")
shift

venv=$data/venv
[[ -x $venv/bin/python ]] || python3 -m venv "$venv"
if ! cmp -s "$scripts/requirements.txt" "$venv/installed.txt"; then
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --requirement "$scripts/requirements.txt" >&2
    # Its requirements clash with those of the other peers, and its Rust part needs none of them.
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps dolma==1.2.1 >&2
    cp "$scripts/requirements.txt" "$venv/installed.txt"
fi

if [[ -z ${NEARJOIN:-} ]]; then
    target=${CARGO_TARGET_DIR:-$scripts/../target}
    cargo build --release --locked --manifest-path "$scripts/../Cargo.toml" --target-dir "$target"
    NEARJOIN=$target/release/nearjoin
fi

if (($# == 0)) || [[ $1 == -* || " $* " == *" python "* ]]; then
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --force-reinstall \
        --no-deps "${NEARJOIN_WHEEL:-$scripts/..}" >&2
fi

PYTHONPATH=$scripts exec "$venv/bin/python" -P -m bench --binary "$NEARJOIN" "$data" "$@"
