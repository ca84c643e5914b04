# Builds the wheels, and tests each on its own platform. It publishes nothing.
name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: |
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy \
            --target aarch64-unknown-linux-gnu,aarch64-apple-darwin
          sudo apt-get update
          sudo apt-get install --yes qemu-user libc6-arm64-cross libgcc-s1-arm64-cross
      - run: scripts/release.sh
      - uses: actions/upload-artifact@v4
        with:
          name: linux
          path: target/dist

  linux-arm:
    needs: linux
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/download-artifact@v4
        with:
          name: linux
          path: target/dist
      - run: scripts/test-wheel.sh target/dist/*aarch64.whl

  macos:
    runs-on: macos-15
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: |
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
          pip install --constraint scripts/requirements-release.txt maturin
      - run: maturin build --locked --release --out target/dist
      - run: scripts/test-wheel.sh target/dist/*.whl
      - uses: actions/upload-artifact@v4
        with:
          name: macos
          path: target/dist
      # With CI empty, the tests that need MinIO are left out.
      - run: CI='' cargo test --locked --no-fail-fast
