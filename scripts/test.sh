#!/usr/bin/env bash
# Every test: of the Rust library and the command, and then of the Python package, as a wheel.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo test --locked

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv "$scratch/env"
"$scratch/env/bin/pip" install --quiet --constraint scripts/requirements-release.txt maturin
# The dev profile shares its dependencies with the tests above.
"$scratch/env/bin/maturin" build --locked --profile dev --compatibility linux --out "$scratch"
scripts/test-wheel.sh "$scratch"/nearjoin-*.whl
