# shellcheck shell=bash
# Runs Debian's MooseFS: a master, one chunk server, and any number of mounts. The ports are fixed,
# so the caller needs a network namespace of its own, in which it is root. The daemons end with the
# caller's PID namespace.

# Takes an empty directory for the data and logs, and an address of this host. That may not be on
# loopback, where the master refuses a chunk server.
start_moosefs() {
  local home=$1 address=$2 common
  mkdir "$home"/{master,chunkserver,chunks}
  # Debian's metadata.mfs.empty, which lies in a directory of the user mfs.
  printf 'MFSM NEW' >"$home/master/metadata.mfs"
  echo '* / rw,alldirs,admin,maproot=0:0' >"$home/exports.cfg"
  echo "$home/chunks" >"$home/disks.cfg"
  common=('WORKING_USER = root' 'WORKING_GROUP = root' 'NICE_LEVEL = 0' 'DISABLE_OOM_KILLER = 0')
  printf '%s\n' "${common[@]}" "DATA_PATH = $home/master" "EXPORTS_FILENAME = $home/exports.cfg" \
    'TOPOLOGY_FILENAME = /dev/null' MATO{ML,CS,CL}"_LISTEN_HOST = $address" >"$home/master.cfg"
  printf '%s\n' "${common[@]}" "DATA_PATH = $home/chunkserver" \
    "HDD_CONF_FILENAME = $home/disks.cfg" {MASTER,BIND,CSSERV_LISTEN}"_HOST = $address" \
    >"$home/chunkserver.cfg"
  # Each returns once its daemon listens.
  mfsmaster -n -c "$home/master.cfg" start &>"$home/log" &&
    mfschunkserver -n -c "$home/chunkserver.cfg" start &>>"$home/log" && return
  cat "$home/log" >&2
  echo "MooseFS did not start" >&2
  return 1
}

# Takes the master's address, the mount point, and any command that leads to another host. Each
# mount has its own cache.
mount_moosefs() {
  local output
  output=$("${@:3}" mfsmount -H "$1" -o mfsnice=0,mfsallowoomkiller "$2" 2>&1) && return
  echo "$output" >&2
  echo "MooseFS could not be mounted" >&2
  return 1
}

# Takes a mount point. Asks for one copy of each chunk and no trash.
prepare_moosefs() {
  mfssetgoal 1 "$1" >/dev/null
  mfssettrashtime 0 "$1" >/dev/null
  # The first write waits until the master has accepted the chunk server.
  timeout 60 dd if=/dev/zero of="$1/first" count=1 conv=fsync status=none
  rm "$1/first"
}
