#!/usr/bin/env bash
# Builds what a release ships into target/dist, and tests it.
#
#   scripts/release.sh [STEP...]
#
# docs/development.md lists the steps, and what they need. With none named, all run.
set -euo pipefail
cd "$(dirname "$0")/.."

# That of manylinux2014, and the oldest that Rust supports.
glibc=2.17
steps=(sdist x86_64 aarch64 wheel kernels cross macos)

export CARGO_TARGET_DIR=$PWD/target/shipped
dist=$PWD/target/dist
tools=$CARGO_TARGET_DIR/tools
name=nearjoin-$(cargo pkgid | sed 's/.*[#@]//')
qemu="qemu-aarch64 -L ${QEMU_LD_PREFIX:-/usr/aarch64-linux-gnu}"

# Zig compiles the C and links, for either processor, against an old glibc.
install_tools() {
    [[ -d $tools ]] || python3 -m venv "$tools"
    "$tools/bin/pip" install --quiet --requirement scripts/requirements-release.txt
    PATH=$tools/bin:$PATH
    for arch in x86_64 aarch64; do
        printf '#!/bin/sh\nexec cargo-zigbuild zig cc -- -target %s "$@"\n' \
            "$arch-linux-gnu.$glibc" >"$tools/bin/zig-cc-$arch"
        chmod +x "$tools/bin/zig-cc-$arch"
        export "CC_${arch}_unknown_linux_gnu=zig-cc-$arch"
        export "CARGO_TARGET_${arch^^}_UNKNOWN_LINUX_GNU_LINKER=zig-cc-$arch"
    done
}

# The wheels are built from the source distribution, which shows that it lacks nothing.
sdist() {
    rm -rf "$dist" "${CARGO_TARGET_DIR:?}/$name"
    maturin sdist --out "$dist"
    tar --extract --touch --file "$dist/$name.tar.gz" --directory "$CARGO_TARGET_DIR"
}

# One compilation gives both the wheel's module and the library that the command is linked with.
build() (
    target=$1-unknown-linux-gnu
    built=$CARGO_TARGET_DIR/$target/release/deps
    archive=$name-$1-linux
    cd "$CARGO_TARGET_DIR/$name"
    maturin build --locked --release --target "$target" --compatibility "manylinux_${glibc/./_}" \
        --out "$dist" -- --crate-type rlib
    auditwheel show "$dist/$name"-*"$1".whl | tr '\n' ' ' | grep -o "\"manylinux_${glibc/./_}_$1\""

    mkdir -p "$archive"
    rustc src/main.rs --edition 2024 --target "$target" -O -C strip=symbols -C "linker=zig-cc-$1" \
        --extern "nearjoin=$built/libnearjoin.rlib" -L "dependency=$built" \
        -L "dependency=$CARGO_TARGET_DIR/release/deps" -o "$archive/nearjoin"
    cp README.md LICENSE-* "$archive"
    tar --create --gzip --owner 0 --group 0 --file "$dist/$archive.tar.gz" "$archive"
)

x86_64() { build x86_64; }
aarch64() { build aarch64; }

wheel() { scripts/test-wheel.sh "$dist/$name"-*x86_64.whl; }

# Under emulation, each kernel at each level against its naive twin.
kernels() {
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$qemu \
        cargo test --locked --release --lib --target aarch64-unknown-linux-gnu \
        --config 'profile.release.package.nearjoin = { opt-level = 0, codegen-units = 16 }' \
        -- simd:: text:: metric:: nearest:: format::json::
}

cross() {
    for arch in x86_64 aarch64; do
        tar --extract --file "$dist/$name-$arch-linux.tar.gz" --directory "$CARGO_TARGET_DIR"
    done
    # shellcheck disable=SC2086 # The emulator has arguments.
    python3 scripts/cross_check.py "$CARGO_TARGET_DIR/$name-x86_64-linux/nearjoin" \
        $qemu "$CARGO_TARGET_DIR/$name-aarch64-linux/nearjoin"
}

# Checking types links nothing, so `true` stands in for Apple's C tools.
macos() {
    CC_aarch64_apple_darwin=true AR_aarch64_apple_darwin=true PYO3_NO_PYTHON=1 \
        cargo clippy --locked --release --all-targets --features python \
        --target aarch64-apple-darwin -- --deny warnings
}

for step in "$@"; do
    if [[ " ${steps[*]} " != *" $step "* ]]; then
        echo "release.sh: there is no step $step; choose among: ${steps[*]}" >&2
        exit 2
    fi
done
install_tools
for step in "${@:-${steps[@]}}"; do
    echo "release.sh: $step" >&2
    "$step"
done
