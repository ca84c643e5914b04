#!/usr/bin/env bash
# A join on Slurm, one process on each node:
#
#   sbatch --mem=64G [SLURM_OPTION...] jobs/join.sbatch INPUT OUT_DIR [OPTION...]
#
# The paths and nearjoin (or $NEARJOIN) must be the same on every node. Submitted again after a
# failure, with any number of nodes, it resumes from OUT_DIR.work. --workers and --memory follow
# the allocation, unless they are among the options. With --min-processes the job outlives a node.
# If that is the first node, where this script runs, the job is requeued and resumes.
# No memory is asked for here, since sbatch would then refuse either --mem or --mem-per-cpu.
#
#SBATCH --job-name=nearjoin
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --no-kill
#SBATCH --output=nearjoin-%j.log
set -euo pipefail

input=${1:?usage: sbatch join.sbatch INPUT OUT_DIR [OPTION...]}
out=${2:?usage: sbatch join.sbatch INPUT OUT_DIR [OPTION...]}
shift 2
options=("$@")

# Whether an option matches one of the patterns.
is_given() {
    local option pattern
    for option in "${options[@]}"; do
        for pattern; do
            # shellcheck disable=SC2053  # it is a pattern
            [[ ${option%%=*} != $pattern ]] || return 0
        done
    done
    return 1
}

cpus=${SLURM_CPUS_PER_TASK:-1}
if [[ -v SLURM_MEM_PER_CPU ]]; then
    megabytes=$((SLURM_MEM_PER_CPU * cpus))
else
    megabytes=$((${SLURM_MEM_PER_NODE:-0} / ${SLURM_NTASKS_PER_NODE:-1}))
fi
is_given --work-dir || options+=(--work-dir "${out%/}.work")
is_given --workers '-w*' || options+=(--workers "$cpus")
# A fifth of the memory is left for the page cache, which Slurm counts against the job.
is_given --memory || ((megabytes == 0)) || options+=(--memory "$((megabytes * 4 / 5))M")

# srun hands it over in the environment, where other users cannot read it.
NEARJOIN_SECRET=${NEARJOIN_SECRET:-$(head -c 32 /dev/urandom | base64)}
export NEARJOIN_SECRET

# Under --no-kill Slurm lets a job that has lost this script hold its other nodes until the time
# limit. So every node watches for that, in a step that ends when this script does.
watch_first_node() {
    local nodes
    while sleep "${NEARJOIN_WATCH_SECONDS:-60}"; do
        nodes=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%N) || continue
        nodes=$(scontrol show hostnames "$nodes") || continue
        [[ -z $nodes ]] || grep -qxF "$1" <<<"$nodes" ||
            scontrol requeue "$SLURM_JOB_ID" || scancel "$SLURM_JOB_ID"
    done
}
srun --export=ALL --overlap --no-kill --kill-on-bad-exit=0 --wait=0 --output=none --error=none \
    bash -c "$(declare -f watch_first_node); watch_first_node \"\$1\"" - "$SLURMD_NODENAME" 2>/dev/null &

step=(srun --overlap --export=ALL --label --cpus-per-task="$cpus")
command=("${NEARJOIN:-nearjoin}" join "$input" --out "$out" --hosts slurm "${options[@]}")
is_given --min-processes || exec "${step[@]}" --kill-on-bad-exit "${command[@]}"

# srun gives the worst status of its tasks, but here one that finishes means a whole result.
# shellcheck disable=SC2016  # each task expands its own arguments
finished=$("${step[@]}" --kill-on-bad-exit=0 --no-kill --wait=0 \
    bash -c '"$@" && echo finished' - "${command[@]}") || true
[[ $finished == *finished* ]]
