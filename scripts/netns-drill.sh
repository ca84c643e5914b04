#!/usr/bin/env bash
# Rehearses the failures of a run across hosts, on one machine.
#
#   sudo scripts/netns-drill.sh INPUT
#
# Four hosts, each in a network namespace, must give the rows of one process. Then one host is
# killed, frozen, and cut off, each in mid-run. Every time, the others must exit 1 within 30 s
# naming it, and the same command must resume and give the same rows.
#
# INPUT must take a second or so to join, as the benchmarks' kernel.jsonl does. NEARJOIN names the
# binary (target/release/nearjoin). Needs root and iproute2. The machine's network is untouched.
set -euo pipefail
shopt -s globstar nullglob

readonly HOSTS=4 VICTIM=2 DEADLINE=30 RUN_DEADLINE=600

if (($# != 1)) || [[ $1 == -* ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi
input=$1
nearjoin=${NEARJOIN:-$(dirname "$0")/../target/release/nearjoin}
prefix=nearjoin-$$
namespaces=()
pids=()

fail() {
    echo "netns-drill.sh: $1" >&2
    [[ -z ${scratch:-} ]] || tail -v -n 5 /dev/null "$scratch"/*.log | tail -n +2 >&2
    exit 1
}

clean_up() {
    local pid namespace
    for pid in "${pids[@]}"; do kill -KILL "$pid" || true; done 2>/dev/null
    wait 2>/dev/null
    for namespace in "${namespaces[@]}"; do ip netns delete "$namespace"; done
    rm -rf "$scratch"
}

add_namespace() {
    ip netns add "$1"
    namespaces+=("$1")
    ip -n "$1" link set lo up
}

# The bridge has a namespace of its own too, so no packet can leave the drill.
build_network() {
    local host switch=$prefix-switch
    add_namespace "$switch"
    ip -n "$switch" link add name bridge0 up type bridge
    for ((host = 0; host < HOSTS; host++)); do
        add_namespace "$prefix-$host"
        ip -n "$switch" link add "port$host" type veth peer name eth0 netns "$prefix-$host"
        ip -n "$switch" link set "port$host" master bridge0 up
        ip -n "$prefix-$host" address add "10.77.0.$((host + 1))/24" dev eth0
        ip -n "$prefix-$host" link set eth0 up
        echo "10.77.0.$((host + 1)):7400"
    done >"$scratch/hosts"
    mapfile -t addresses <"$scratch/hosts"
}

start_hosts() {
    local host
    for ((host = 0; host < HOSTS; host++)); do
        ip netns exec "$prefix-$host" "$nearjoin" join "$input" --workers 1 \
            --hosts "$scratch/hosts" --process "$host" --connect-timeout 20 \
            --out "$scratch/out" --work-dir "$scratch/work" 2>"$scratch/host$host.log" &
        pids[host]=$!
    done
}

milliseconds() { echo $((${EPOCHREALTIME//[.,]/} / 1000)); }

# expect_exit HOST STATUS DEADLINE, the last in milliseconds since the epoch
expect_exit() {
    local status=0
    while kill -0 "${pids[$1]}" 2>/dev/null; do
        (($(milliseconds) < $3)) || fail "host $1 is still running at its deadline"
        sleep 0.05
    done
    wait "${pids[$1]}" || status=$?
    unset "pids[$1]"
    ((status == $2)) || fail "host $1 exited $status, not $2"
}

rows() {
    local table
    for table in pairs clusters; do cat /dev/null "$1/$table"/part-* | LC_ALL=C sort; done | cksum
}

run_to_the_end() {
    local host deadline=$(($(milliseconds) + RUN_DEADLINE * 1000))
    start_hosts
    for host in "${!pids[@]}"; do expect_exit "$host" 0 "$deadline"; done
    [[ -e $scratch/out/summary.json ]] || fail "there is no summary.json"
    [[ $(rows "$scratch/out") == "$expected" ]] || fail "the rows differ from those of one process"
}

await_checkpoint() {
    local checkpoints=() deadline=$((SECONDS + RUN_DEADLINE))
    until ((${#checkpoints[@]} > 0)); do
        kill -0 "${pids[VICTIM]}" 2>/dev/null || fail "the run ended before it could be disturbed"
        ((SECONDS < deadline)) || fail "no checkpoint appeared"
        sleep 0.005
        checkpoints=("$scratch"/work/**/*.split)
    done
}

end_victim() {
    kill -KILL "${pids[VICTIM]}"
    wait "${pids[VICTIM]}" || true
    unset "pids[VICTIM]"
} 2>/dev/null

drill() {
    local fault=$1 host began took resumed
    rm -rf "$scratch/out" "$scratch/work"
    start_hosts
    await_checkpoint
    began=$(milliseconds)
    case $fault in
    killed) end_victim ;;
    frozen) kill -STOP "${pids[VICTIM]}" ;;
    # Off the bridge its link stays up and its packets vanish, so nobody is told.
    "cut off") ip -n "$prefix-switch" link set "port$VICTIM" nomaster ;;
    esac
    for host in "${!pids[@]}"; do
        ((host != VICTIM)) || continue
        expect_exit "$host" 1 $((began + DEADLINE * 1000))
        tail -n 3 "$scratch/host$host.log" | grep -qF "${addresses[VICTIM]}" ||
            fail "host $host did not name ${addresses[VICTIM]}, which was $fault"
    done
    took=$(($(milliseconds) - began))
    case $fault in
    frozen) end_victim ;;
    "cut off")
        expect_exit "$VICTIM" 1 $((began + DEADLINE * 1000))
        ip -n "$prefix-switch" link set "port$VICTIM" master bridge0
        # The hosts may remember that they could not find each other.
        for ((host = 0; host < HOSTS; host++)); do ip -n "$prefix-$host" neighbour flush all; done
        ;;
    esac
    [[ ! -e $scratch/out/summary.json ]] || fail "the failed run left a summary.json"

    run_to_the_end
    resumed=$(sed -nE 's/.*"resumed_splits": *([0-9]+).*/\1/p' "$scratch/out/summary.json")
    ((${resumed:-0} > 0)) || fail "the run after one host was $fault started over"
    printf '| one %s | %d.%02d s | %d | the same |\n' \
        "$fault" $((took / 1000)) $((took % 1000 / 10)) "$resumed"
}

((EUID == 0)) || fail "network namespaces need root"
command -v "$nearjoin" >/dev/null || fail "no $nearjoin: run cargo build --release, or set NEARJOIN"
scratch=$(mktemp -d)
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM
NEARJOIN_SECRET=$(head -c 32 /dev/urandom | base64)
export NEARJOIN_SECRET

"$nearjoin" join "$input" --out "$scratch/single" 2>"$scratch/single.log" || fail "one process failed"
expected=$(rows "$scratch/single")
build_network

echo "| Of $HOSTS hosts | The others exit 1, naming it, in | Splits resumed | Rows, against one process |"
echo "| --- | --- | --- | --- |"
run_to_the_end
echo "| none fails | | | the same |"
for fault in killed frozen "cut off"; do drill "$fault"; done
