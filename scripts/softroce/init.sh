# shellcheck shell=dash
# The guest's first process, in busybox's shell. Any failure here ends it, which panics the kernel.
#
# /job is a folder of the host. It brings `settings`, which defines mount_folders and run_command,
# and takes back `stdout`, `stderr`, `heartbeat` and, last, `status`.

new_root=/host
address=192.0.2.1

share() { mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,access=any,$3" "$1" "$2"; }

# A folder that shows the host's files and keeps changes in the guest's memory.
mount_scratch() {
  layers=$(mktemp -d /memory/XXXXXX)
  mkdir -m 1777 "$layers/upper" "$layers/work" "$layers/lower"
  mount -o bind "/pristine$1" "$layers/lower"
  mkdir -p "$new_root$1"
  mount -t overlay -o "lowerdir=$layers/lower,upperdir=$layers/upper,workdir=$layers/work" \
    overlay "$new_root$1"
}

# A folder whose changes reach the host.
mount_writable() {
  mkdir -p "$new_root$2"
  share "$1" "$new_root$2" cache=loose
}

mount_system() {
  mkdir $new_root /pristine /memory
  mount -t tmpfs -o size=90% tmpfs /memory
  share root /pristine ro,cache=loose
  mount -o bind /pristine $new_root
  mount -t proc proc $new_root/proc
  mount -t sysfs sysfs $new_root/sys
  mount -o bind /dev $new_root/dev
  mkdir /dev/shm /dev/pts
  mount -t tmpfs tmpfs $new_root/dev/shm
  mount -t devpts devpts $new_root/dev/pts
  ln -s /proc/self/fd /dev/fd
  ln -s fd/0 /dev/stdin
  ln -s fd/1 /dev/stdout
  ln -s fd/2 /dev/stderr
}

start_rdma() {
  hostname softroce
  printf '127.0.0.1 localhost\n::1 localhost\n%s softroce\n' $address >/memory/hosts
  [ ! -f $new_root/etc/hosts ] || mount -o bind /memory/hosts $new_root/etc/hosts
  ip link set lo up
  ip link set dummy0 mtu 9000 up
  ip address add $address/24 dev dummy0
  PATH=/usr/sbin:/usr/bin:/sbin:/bin chroot $new_root rdma link add rxe0 type rxe netdev dummy0
  chmod 666 /dev/infiniband/*
  ulimit -l unlimited
}

# Ends what the command left running, so that its output ends too. Takes the processes to spare.
end_processes() {
  kill -STOP -1
  for process in /proc/[0-9]*; do
    case " 1 $* " in
      *" ${process#/proc/} "*) kill -CONT "${process#/proc/}" ;;
      *) kill -KILL "${process#/proc/}" ;;
    esac 2>/dev/null || true
  done
}

mount -t devtmpfs devtmpfs /dev
while true; do
  echo >>/job/heartbeat
  sleep 2
done &
heartbeat=$!

# shellcheck source=/dev/null
. /job/settings
mount_system
mount_folders
start_rdma
# The boot has one processor: several keep waiting for each other, which is slow on a busy host.
for online in "$new_root"/sys/devices/system/cpu/cpu[1-9]*/online; do
  [ ! -e "$online" ] || echo 1 >"$online"
done
# Without a heartbeat, a long command would be taken for a hang. Fail at once instead.
kill -0 $heartbeat

mkfifo -m 666 /memory/stdin /memory/stdout /memory/stderr
cat /dev/vport*p1 >/memory/stdin &
cat /memory/stdout >>/job/stdout &
stdout=$!
cat /memory/stderr >>/job/stderr &
stderr=$!

status=0
(run_command </memory/stdin >/memory/stdout 2>/memory/stderr) || status=$?
end_processes $heartbeat $stdout $stderr
wait $stdout
wait $stderr
sync
echo $status >/job/status
reboot -f
