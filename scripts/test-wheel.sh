#!/usr/bin/env bash
# Tests a wheel as a user gets it: in a fresh environment outside the checkout, with no Rust.
#
#   scripts/test-wheel.sh WHEEL
set -euo pipefail
wheel=$(realpath "${1:?usage: test-wheel.sh WHEEL}")
cd "$(dirname "$0")/.."
root=$PWD

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv "$scratch/env"
PATH=$scratch/env/bin:/usr/bin:/bin
pip install --quiet --no-compile --only-binary :all: "$wheel" --requirement python/requirements-test.txt

mypy
cd "$scratch"
python -m mypy.stubtest nearjoin._native --mypy-config-file "$root/pyproject.toml"
pytest --quiet -p no:cacheprovider "$root/python/tests"
