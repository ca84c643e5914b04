#!/usr/bin/env bash
# Every test: of the Rust library and the command, and then of the Python package, as a wheel that is
# installed in a fresh environment outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD

cargo test --locked

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv "$scratch/env"
PATH=$scratch/env/bin:$PATH
pip install --quiet --requirement python/requirements-test.txt
# The dev profile shares its dependencies with the tests above.
maturin build --locked --profile dev --compatibility linux --out "$scratch"
pip install --quiet "$scratch"/nearjoin-*.whl

mypy
cd "$scratch"
python -m mypy.stubtest nearjoin._native --mypy-config-file "$root/pyproject.toml"
pytest --quiet -p no:cacheprovider "$root/python/tests"
