#!/usr/bin/env bash
# Every test: of the Rust library and the command, and then of the Python package, as a wheel.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'wait; rm -rf "$scratch"' EXIT

build_wheel() {
    python3 -m venv "$scratch/env"
    "$scratch/env/bin/pip" install --quiet --constraint scripts/requirements-release.txt maturin
    # The dev profile shares its dependencies with the Rust tests.
    "$scratch/env/bin/maturin" build --locked --profile dev --compatibility linux --out "$scratch"
}

cargo test --locked --no-run
# Many tests wait for servers and child processes. So more of them run at once than there are
# cores, and the wheel is built meanwhile.
build_wheel &
wheel=$!
RUST_TEST_THREADS=${RUST_TEST_THREADS:-$(($(getconf _NPROCESSORS_ONLN) + 2))} cargo test --locked
wait "$wheel"
scripts/test-wheel.sh "$scratch"/nearjoin-*.whl
