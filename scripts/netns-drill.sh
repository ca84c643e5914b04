#!/usr/bin/env bash
# Rehearses the loss of a host, on one machine.
#
#   sudo scripts/netns-drill.sh INPUT [STAGE...]
#
# Four hosts, each in a network namespace, dedup INPUT with --min-processes 3. At the start of each
# STAGE (every one, by default) a host is killed, frozen, and cut off: once process 0, and once
# another. The others must finish by themselves with the rows of one process, and the lost host,
# once it is let back, must fail and change nothing. Then two hosts are cut off from the other two,
# and both sides must fail. Without --min-processes a loss must end the run, and the same command
# must resume it.
#
# NEARJOIN names the binary (target/release/nearjoin), and NEARJOIN_HEARTBEAT_TIMEOUT is 2 unless
# it is set. Needs root and iproute2. The machine's network is untouched.
set -euo pipefail
shopt -s nullglob

readonly HOSTS=4 RUN_DEADLINE=600

if (($# == 0)) || [[ $1 == -* ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi
input=$1
stages=("${@:2}")
nearjoin=${NEARJOIN:-$(dirname "$0")/../target/release/nearjoin}
prefix=nearjoin-$$
namespaces=()
pids=()

fail() {
    echo "netns-drill.sh: ${scenario:+$scenario: }$1" >&2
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

# The bridges have a namespace of their own too, so no packet can leave the drill.
build_network() {
    local host switch=$prefix-switch
    add_namespace "$switch"
    ip -n "$switch" link add name bridge0 up type bridge
    ip -n "$switch" link add name bridge1 up type bridge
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

# On the other bridge a host's link stays up and its packets vanish, so nobody is told.
cut_off() { ip -n "$prefix-switch" link set "port$1" master bridge1; }

reconnect_all() {
    local host
    for ((host = 0; host < HOSTS; host++)); do
        ip -n "$prefix-switch" link set "port$host" master bridge0
        # The hosts may remember that they could not find each other.
        ip -n "$prefix-$host" neighbour flush all
    done
}

# start_hosts VICTIM STAGE OPTION..., where the victim is to suspend itself at that stage
start_hosts() {
    local host stop
    deadline=$(($(milliseconds) + RUN_DEADLINE * 1000))
    for ((host = 0; host < HOSTS; host++)); do
        if ((host == $1)); then stop=$2; else stop=never; fi
        NEARJOIN_STOP_AT=$stop ip netns exec "$prefix-$host" "$nearjoin" dedup "$input" "${@:3}" \
            --workers 1 --hosts "$scratch/hosts" --process "$host" \
            --out "$scratch/out" --work-dir "$scratch/work" 2>"$scratch/host$host.log" &
        pids[host]=$!
    done
}

# The same, with nothing to resume from. Returns once the victim has stopped.
start_afresh() {
    rm -rf "$scratch/out" "$scratch/work"
    start_hosts "$@"
    until grep -qs '^State:.T' "/proc/${pids[$1]}/status"; do
        kill -0 "${pids[$1]}" 2>/dev/null || fail "host $1 never began the stage $2"
        sleep 0.01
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

# expect_others_to_exit STATUS VICTIM
expect_others_to_exit() {
    local host
    for host in "${!pids[@]}"; do
        ((host == $2)) || expect_exit "$host" "$1" "$deadline"
    done
}

end_host() {
    kill -KILL "${pids[$1]}"
    wait "${pids[$1]}" || true
    unset "pids[$1]"
} 2>/dev/null

checksums() { (cd "$1" && find . -type f -exec cksum {} + | LC_ALL=C sort); }

rows() {
    local table
    for table in removed clusters; do cat /dev/null "$1/$table"/part-* | LC_ALL=C sort; done | cksum
    checksums "$1/kept"
}

from_summary() { sed -nE "s/.*\"$1\": *([0-9]+).*/\1/p" "$scratch/out/summary.json"; }

expect_the_result() {
    [[ -e $scratch/out/summary.json ]] || fail "there is no summary.json"
    [[ $(rows "$scratch/out") == "$expected" ]] || fail "the rows differ from those of one process"
}

# lose_one FAULT VICTIM STAGE. Prints how long the others then took.
lose_one() {
    local fault=$1 victim=$2 began took result
    scenario="with host $victim $fault at $3"
    start_afresh "$victim" "$3" --min-processes 3
    began=$(milliseconds)
    case $fault in
    killed) end_host "$victim" ;;
    "cut off") cut_off "$victim" && kill -CONT "${pids[victim]}" ;;
    esac
    expect_others_to_exit 0 "$victim"
    took=$(($(milliseconds) - began))
    expect_the_result
    (($(from_summary lost_processes) == 1)) || fail "the summary does not count one lost process"
    if [[ $fault != killed ]]; then
        result=$(checksums "$scratch/out")
        reconnect_all
        kill -CONT "${pids[victim]}" 2>/dev/null || true
        expect_exit "$victim" 1 "$deadline"
        [[ $(checksums "$scratch/out") == "$result" ]] || fail "the lost host changed the result"
    fi
    printf ' %d.%d s |' $((took / 1000)) $((took % 1000 / 100))
}

split_in_two() {
    scenario="with two hosts against two at $1"
    start_afresh 0 "$1" --min-processes 2
    cut_off 0
    cut_off 1
    kill -CONT "${pids[0]}"
    expect_others_to_exit 1 -1
    [[ ! -e $scratch/out/summary.json ]] || fail "the failed run left a summary.json"
    reconnect_all
    echo " both fail |"
}

fail_and_resume() {
    scenario="without --min-processes"
    start_afresh 2 collapse
    end_host 2
    expect_others_to_exit 1 2
    grep -qF "${addresses[2]}" "$scratch/host0.log" || fail "host 0 did not name ${addresses[2]}"
    [[ ! -e $scratch/out/summary.json ]] || fail "the failed run left a summary.json"
    start_hosts -1 never
    expect_others_to_exit 0 -1
    expect_the_result
    (($(from_summary resumed_splits) > 0)) || fail "the second run started over"
}

((EUID == 0)) || fail "network namespaces need root"
command -v "$nearjoin" >/dev/null || fail "no $nearjoin: run cargo build --release, or set NEARJOIN"
scratch=$(mktemp -d)
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM
NEARJOIN_SECRET=$(head -c 32 /dev/urandom | base64)
export NEARJOIN_SECRET NEARJOIN_HEARTBEAT_TIMEOUT=${NEARJOIN_HEARTBEAT_TIMEOUT:-2}

"$nearjoin" dedup "$input" --out "$scratch/single" --work-dir "$scratch/work" \
    2>"$scratch/single.log" || fail "one process failed"
expected=$(rows "$scratch/single")
((${#stages[@]} > 0)) || mapfile -t stages < <(
    sed -nE '/"seconds"/,/"total"/s/^ +"([a-z]+)": [0-9].*,$/\1/p' "$scratch/single/summary.json"
)
build_network
fail_and_resume

echo "How long the others took to finish with the rows of one process, after the loss:"
echo
echo "| Stage | 0 killed | 0 frozen | 0 cut off | Another killed | frozen | cut off | 2 against 2 |"
echo "| --- | --- | --- | --- | --- | --- | --- | --- |"
for index in "${!stages[@]}"; do
    printf '| %s |' "${stages[index]}"
    for victim in 0 $((1 + index % (HOSTS - 1))); do
        for fault in killed frozen "cut off"; do lose_one "$fault" "$victim" "${stages[index]}"; done
    done
    split_in_two "${stages[index]}"
done
