#!/usr/bin/env bash
# A join on Slurm, one process on each node:
#
#   sbatch jobs/join.sbatch INPUT OUT_DIR [OPTION...]
#
# The paths and nearjoin (or $NEARJOIN) must be the same on every node. Submitted again after a
# failure, with as many nodes, it resumes from OUT_DIR.work.
#
#SBATCH --job-name=nearjoin
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --output=nearjoin-%j.log
set -euo pipefail

input=${1:?usage: sbatch join.sbatch INPUT OUT_DIR [OPTION...]}
out=${2:?usage: sbatch join.sbatch INPUT OUT_DIR [OPTION...]}
shift 2
work=${out%/}.work

# A process listens on its own line's address, so a node's name must not resolve to loopback there.
hosts=$work-$SLURM_JOB_ID.hosts
mkdir -p "$(dirname "$hosts")"
trap 'rm -f "$hosts"' EXIT
scontrol show hostnames "$SLURM_JOB_NODELIST" | sed "s/\$/:${NEARJOIN_PORT:-7400}/" >"$hosts"

# srun hands it over in the environment, where other users cannot read it.
NEARJOIN_SECRET=${NEARJOIN_SECRET:-$(head -c 32 /dev/urandom | base64)}
export NEARJOIN_SECRET

# A fifth of the memory is left for the page cache, which Slurm counts against the job.
# shellcheck disable=SC2016  # each task expands its own SLURM_PROCID
srun --export=ALL --kill-on-bad-exit --label --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    bash -c 'exec "$@" --process "$SLURM_PROCID"' - \
    "${NEARJOIN:-nearjoin}" join "$input" "$@" --out "$out" --work-dir "$work" --hosts "$hosts" \
    --workers "$SLURM_CPUS_PER_TASK" --memory "$((SLURM_MEM_PER_NODE * 4 / 5))M"
