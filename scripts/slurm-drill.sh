#!/usr/bin/env bash
# Runs jobs/join.sbatch on a Slurm cluster of three nodes, which it starts on this machine.
#
#   sudo scripts/slurm-drill.sh INPUT
#
# Each job must give the rows of one process: with memory by the CPU or by the node, with the
# user's own --workers and --memory, with two tasks on a node, beside another job on the same
# nodes, with a task that is killed under --min-processes, and after the loss of its first node.
#
# NEARJOIN names the binary (target/release/nearjoin). Needs root, iproute2, and Debian's slurm-wlm.
# The cluster has its own network, process and mount namespaces, so it meets no other and leaves
# nothing running.
set -euo pipefail
shopt -s nullglob

if (($# != 1)) || [[ $1 == -* ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi
if (($$ != 1)); then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc "$0" "$@"
fi
repository=$(cd "$(dirname "$0")/.." && pwd)
input=$(realpath "$1")
NEARJOIN=$(realpath "${NEARJOIN:-$repository/target/release/nearjoin}")
scratch=$(mktemp -d)
trap 'cd / && rm -rf "$scratch"' EXIT
cd "$scratch"
export NEARJOIN SLURM_CONF=$scratch/slurm.conf

fail() {
    echo "slurm-drill.sh: $1" >&2
    tail -v -n 8 ./*.log >&2
    exit 1
}

start_cluster() {
    local node
    ip link set lo up
    hostname head
    # Slurm resolves no name on a machine whose only address is the loopback one.
    ip address add 10.78.0.1/24 dev lo
    printf '%s\n' "127.0.0.1 localhost" "10.78.0.1 head" 10.78.0.1{1\ node1,2\ node2,3\ node3} >hosts
    mount --bind hosts /etc/hosts
    mkdir state node{1,2,3}
    cat >slurm.conf <<CONF
ClusterName=drill
SlurmctldHost=head
AuthType=auth/none
CredType=cred/none
SlurmUser=root
StateSaveLocation=$scratch/state
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdSpoolDir=$scratch/%n
SlurmdPidFile=$scratch/%n.pid
SlurmdLogFile=$scratch/%n.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
NodeName=node[1-3] NodeHostname=node[1-3] Port=[6821-6823] CPUs=4 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES
CONF
    slurmctld
    for node in node{1,2,3}; do slurmd -N "$node"; done
    await "the nodes did not come up" are_idle
}

are_idle() { [[ $(sinfo --noheader --format='%D %t' 2>/dev/null) == "3 idle" ]]; }

# await COMPLAINT COMMAND...
await() {
    local deadline=$((SECONDS + 120))
    until "${@:2}"; do
        ((SECONDS < deadline)) || fail "$1"
        sleep 0.1
    done
}

rows() { cat /dev/null "$1"/{pairs,clusters}/part-* | LC_ALL=C sort | cksum; }

# job NAME SLURM_OPTIONS OPTION...
job() {
    # shellcheck disable=SC2086  # the options are words
    sbatch --quiet --wait --nodes=3 --cpus-per-task=2 --output="$1.log" $2 \
        "$repository/jobs/join.sbatch" "$input" "$1" "${@:3}" || fail "the job $1 failed"
    [[ $(rows "$1") == "$expected" ]] || fail "the rows of $1 differ from those of one process"
}

# expect NAME KEY VALUE, of its summary
expect() {
    grep -qE "\"$2\": $3,?$" "$1/summary.json" || fail "$1 has not $2 $3"
    echo "$1: the rows of one process, with $2 $3"
}

# Finds the task that has suspended itself. The process namespace holds nothing but this drill.
is_one_stopped() { stopped=$(pgrep --runstates T); }

"$NEARJOIN" join "$input" --out single 2>single.log || fail "one process failed"
expected=$(rows single)
start_cluster

job by-cpu --mem-per-cpu=500
expect by-cpu memory $((800 << 20))
job by-node --mem=500
expect by-node memory $((400 << 20))
job own --mem=500 -w1 --memory=256M
expect own workers 1
expect own memory $((256 << 20))
job cyclic "--mem=1000 --ntasks-per-node=2 --distribution=cyclic"
expect cyclic processes 6

# The first job holds its ports until the second is done.
NEARJOIN_HEARTBEAT_TIMEOUT=600 NEARJOIN_STOP_AT=collapse:0 job first --mem=500 &
submitter=$!
await "the first job did not start" is_one_stopped
job second --mem=500
expect second processes 3
kill -CONT "$stopped"
wait "$submitter"

NEARJOIN_STOP_AT=collapse:0 job lossy --mem=500 --min-processes 2 &
submitter=$!
await "the lossy job did not start" is_one_stopped
kill -KILL "$stopped"
wait "$submitter"
expect lossy lost_processes 1

# The first node takes the job's script and srun with it. The job must give up the other two.
headless=$(NEARJOIN_WATCH_SECONDS=1 NEARJOIN_HEARTBEAT_TIMEOUT=600 NEARJOIN_STOP_AT=collapse:0 \
    sbatch --parsable --nodes=3 --cpus-per-task=2 --mem=500 --output=headless.log \
    "$repository/jobs/join.sbatch" "$input" headless --min-processes 2)
await "the headless job did not start" is_one_stopped
# The step that watches may start after the other.
is_watched() { (($(pgrep --count --full '^[^ ]*bash -c watch_first_node') >= 3)); }
await "the nodes do not watch the first one" is_watched
kill -STOP "$(<node1.pid)"
for process in /proc/[0-9]*; do
    if grep -qzx SLURMD_NODENAME=node1 "$process/environ" 2>/dev/null; then
        # With its parent, which for a task is Slurm's. It may have ended meanwhile.
        # shellcheck disable=SC2046  # ps pads the number
        kill -STOP "${process#/proc/}" $(ps -o ppid= -p "${process#/proc/}") 2>/dev/null || true
    fi
done
scontrol update NodeName=node1 State=DOWN Reason=drill
is_requeued() { scontrol show job "$headless" | grep Restarts=1 >/dev/null; }
await "the job that lost its first node still holds the others" is_requeued
echo "headless: requeued after the loss of its first node"
