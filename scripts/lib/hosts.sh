# shellcheck shell=bash
# shellcheck disable=SC2154 # The script sets root, work and data.
# Test hosts in network namespaces, for benchmarks. They need user namespaces, but not root.

PATH=$PATH:/usr/sbin:/sbin
# A test host is known by the last byte of its address.
subnet=10.77.0

# Takes a script and its arguments. Runs `SCRIPT --inside WORK ARGUMENT...` as the first process of
# new namespaces, with no network but loopback: when it ends, the kernel ends the rest. WORK is a
# new directory, which is then removed.
run_isolated() {
  local isolate=(unshare --map-root-user --net --uts --ipc --pid --mount-proc --kill-child)
  if ! "${isolate[@]}" true; then
    echo "${1##*/}: this host does not let this user make the namespaces for the test hosts" >&2
    exit 1
  fi
  work=$(mktemp -d --tmpdir clf-bench.XXXXXX)
  # unshare does not heed SIGTERM while it waits.
  trap 'jobs -pr | xargs -r kill -KILL; wait; rm -rf "$work"' EXIT
  trap 'exit 130' INT
  trap 'exit 143' TERM HUP
  setpriv --pdeathsig KILL "${isolate[@]}" "$1" --inside "$work" "${@:2}" &
  wait $!
}

# The first step inside.
make_network() {
  mkfifo "$work/ready"
  # mpiexec connects to its own host by name.
  hostname localhost
  ip link set lo up
  ip link add name switch type bridge
  ip link set switch up
}

on_host() { nsenter --net="$work/host-$1" "${@:2}"; }

add_host() {
  touch "$work/host-$1"
  unshare --net="$work/host-$1" ip link set lo up
  ip link add name "port$1" type veth peer name eth0 netns "$work/host-$1"
  ip link set "port$1" master switch up
  on_host "$1" ip address add "$subnet.$1/24" dev eth0
  on_host "$1" ip link set eth0 up
}

# Takes host, role and index. Its storage is in `data`. Adds to `daemons`.
start_daemon() {
  local verdict
  # Not through on_host, whose subshell would take the signal in the daemon's place.
  nsenter --net="$work/host-$1" "$root/build/bin/clfd" --data "$data" --role "$2" --index "$3" \
    --listen "$subnet.$1" --ready-fd 3 3>"$work/ready" &>"$data/$2-$3.log" &
  daemons+=($!)
  # To its end, so that this daemon has let go of the pipe before the next one gets it.
  read -r verdict _ <<<"$(timeout 60 cat "$work/ready")"
  [[ $verdict != ok ]] || return 0
  echo "the daemon $2 $3 did not start" >&2
  cat "$data/$2-$3.log" >&2
  exit 1
}

remove_service() {
  kill "${daemons[@]}"
  wait "${daemons[@]}"
  rm -r "$data"
}
