#!/usr/bin/env bash
# Installs the S3 server that the tests of object storage start: MinIO, from conda-forge.
# actionlint, which .ci/run needs, comes from there with it.
#
#   scripts/ci-servers.sh
#
# It goes under target/servers, where the tests look for it before they look on the PATH.
# Needs micromamba, mamba or conda.
set -euo pipefail

prefix=$(cd "$(dirname "$0")/.." && pwd)/target/servers
[[ ! -x $prefix/bin/minio || ! -x $prefix/bin/actionlint ]] || exit 0

for installer in micromamba mamba conda; do
    if command -v "$installer" >/dev/null; then
        exec "$installer" create --yes --quiet --prefix "$prefix" \
            --override-channels --channel conda-forge 'minio-server>=2025' actionlint
    fi
done
echo "ci-servers.sh: install micromamba, or put minio on the PATH yourself" >&2
exit 1
