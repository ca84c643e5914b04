#!/usr/bin/env bash
# Starts one nearjoin process on each host over ssh, and stops them all if one fails.
#
#   scripts/launch.sh HOSTS_FILE LOG_DIR -- join corpus/ --out result/
#
# HOSTS_FILE has a host:port on each line; blank lines and # comments are ignored. Each host
# needs bash, nearjoin, the current directory and the inputs at the same paths, and a login that
# asks no questions. The messages of process I go to LOG_DIR/I.log, and those of process 0 to
# standard error too. The exit status is that of the first process to fail. With --min-processes
# nothing is stopped until one process has finished, and then the status is 0.
#
#   NEARJOIN_SECRET  the secret of the run (a random one)
#   NEARJOIN         the program on the hosts (nearjoin)
#   NEARJOIN_SSH     how to reach them, such as "ssh -l batch -p 2222" (ssh)
#
# The hosts are also given NEARJOIN_HEARTBEAT_TIMEOUT, NEARJOIN_STALL_TIMEOUT and every AWS_*
# variable that is set here.
set -euo pipefail

usage_error() {
    echo "launch.sh: $1" >&2
    exit 2
}

# Runs on a host. It arrives on standard input with its variables, so no command line shows a
# secret. Standard input then stays open, and its end, however that comes, stops the process.
# shellcheck disable=SC2317,SC2329  # sent, not called
remote() {
    local directory=$1 host_list=$2 hosts_file process watcher status=0
    shift 2
    cd "$directory" || exit 1
    hosts_file=$(mktemp) || exit 1
    echo "$host_list" >"$hosts_file"
    exec 3<&0
    "$@" --hosts "$hosts_file" </dev/null 3<&- &
    process=$!
    {
        read -r -u 3
        kill "$process"
        sleep 5
        kill -KILL "$process"
    } >/dev/null 2>&1 &
    watcher=$!
    wait "$process" 2>/dev/null || status=$?
    kill "$watcher" 2>/dev/null
    rm -f "$hosts_file"
    exit "$status"
}

run_process() {
    local index=$1 name=${hosts[$1]%:*} variable
    "${ssh[@]}" -T -o BatchMode=yes -o ConnectTimeout=20 \
        -o ServerAliveInterval=5 -o ServerAliveCountMax=6 -- "${name//[][]/}" bash -s < <(
        exec 2>/dev/null
        declare -f remote
        for variable in NEARJOIN_{SECRET,HEARTBEAT_TIMEOUT,STALL_TIMEOUT} "${!AWS_@}"; do
            [[ ! -v $variable ]] || printf 'export %s=%q\n' "$variable" "${!variable}"
        done
        printf '%q ' remote "$PWD" "$(printf '%s\n' "${hosts[@]}")" \
            "${NEARJOIN:-nearjoin}" "${arguments[@]}" --process "$index"
        echo
        read -r -u "$lifeline"
    )
}

keep_log() {
    if (($1 == 0)); then tee "$logs/0.log" >&2; else cat >"$logs/$1.log"; fi
}

# Prints "INDEX STATUS" as each process ends.
run_all() {
    # Ctrl-C is for the launcher, which needs these to live until the hosts have stopped.
    trap '' INT
    exec {holder}>&-
    local index
    for index in "${!hosts[@]}"; do
        {
            local status=0
            run_process "$index" 2>&1 >&"$results" | keep_log "$index" || status=$?
            echo "$index $status"
        } &
    done
    wait
}

stop_all() {
    if [[ -z $outcome ]]; then
        outcome=$1
        exec {holder}>&-
    fi
}

if (($# < 4)) || [[ $3 != -- ]]; then
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
fi
[[ -r $1 && ! -d $1 ]] || usage_error "cannot read $1"
mapfile -t hosts < <(sed -E 's/#.*//; s/^\s+|\s+$//g; /^$/d' "$1")
((${#hosts[@]} > 0)) || usage_error "$1 names no host"
for host in "${hosts[@]}"; do
    [[ $host =~ ^[^[:space:]]+:[0-9]+$ ]] || usage_error "$1: '$host' is not host:port"
done
logs=$2
arguments=("${@:4}")
NEARJOIN_SECRET=${NEARJOIN_SECRET:-$(head -c 32 /dev/urandom | base64)}
carries_on=false
for argument in "${arguments[@]}"; do
    [[ ${argument%%=*} != --min-processes ]] || carries_on=true
done
read -r -a ssh <<<"${NEARJOIN_SSH:-ssh}"
mkdir -p "$logs"

# A pipe that nobody writes to and only this shell holds open: when it lets go, or is killed,
# the standard input of every host ends.
pipe_directory=$(mktemp -d)
mkfifo "$pipe_directory/lifeline"
# shellcheck disable=SC2094  # both ends of one pipe
exec {holder}<>"$pipe_directory/lifeline" {lifeline}<"$pipe_directory/lifeline" {results}>&1
rm -r "$pipe_directory"

outcome=
trap 'stop_all 130' INT
trap 'stop_all 143' TERM
exec {endings}< <(run_all)
running=${#hosts[@]}
while ((running > 0)); do
    read -r -u "$endings" index status || {
        # A signal interrupts the read; anything else means that no more will come.
        (($? > 128)) && continue
        stop_all 1
        break
    }
    running=$((running - 1))
    [[ -z $outcome ]] || continue
    if ((status == 0)); then
        # The result is whole, and a host that was given up might never end by itself.
        if $carries_on; then stop_all 0; fi
    elif $carries_on && ((running > 0)); then
        echo "launch.sh: ${hosts[index]} exited $status; see $logs/$index.log" >&2
    else
        stop_all "$status"
        echo "launch.sh: ${hosts[index]} exited $status, so all stop; see $logs/$index.log" >&2
        ((index == 0)) || tail -n 5 "$logs/$index.log" >&2
    fi
done
exit "${outcome:-0}"
