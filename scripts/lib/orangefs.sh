# shellcheck shell=bash
# Runs an installed OrangeFS on loopback with 2 servers, tuned for the comparison. The ports are
# fixed, so the caller needs a network namespace of its own.

# Takes the installation's prefix and an empty directory. ROMIO then reaches it as pvfs2:/orangefs/.
# The servers end with the namespace.
start_orangefs() {
  local prefix=$1 home=$2 port hosts='localhost:{3334-3335}' tries
  local libraries=$prefix/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
  "$prefix/bin/pvfs2-genconfig" --quiet --protocol tcp --ioservers localhost \
    --metaservers localhost --iospec "$hosts" --metaspec localhost:3334 \
    --storage "$home/data" --metadata "$home/meta" --logfile "$home/log" "$home/fs.conf" >/dev/null
  sed -i -e '/<Defaults>/a TCPBindSpecific yes' -e 's/TroveSyncData .*/TroveSyncData no/' \
    -e '/<FileSystem>/a FlowBufferSizeBytes 1048576' "$home/fs.conf"
  for port in 3334 3335; do
    local server=(env LD_LIBRARY_PATH="$libraries" "$prefix/sbin/pvfs2-server" "$home/fs.conf"
      --alias "localhost_tcp$port")
    "${server[@]}" --mkfs >>"$home/log" 2>&1
    "${server[@]}" --foreground >>"$home/log" 2>&1 &
  done
  export PVFS2TAB_FILE=$home/tab
  echo "tcp://localhost:3334/orangefs /orangefs pvfs2 defaults 0 0" >"$PVFS2TAB_FILE"
  for ((tries = 0; tries < 10; ++tries)); do
    sleep 1
    ! LD_LIBRARY_PATH=$libraries timeout 20 "$prefix/bin/pvfs2-ping" -m /orangefs &>"$home/ping" || return 0
  done
  tail "$home"/log* "$home/ping" >&2
  echo "OrangeFS did not start" >&2
  return 1
}
