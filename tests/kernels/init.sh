#!/busybox sh
# The guest's first process. Its root is the host's, read-only, under a layer in memory.
set -e
/busybox mkdir /bin /host /layer /new
/busybox --install -s /bin
export PATH=/bin
for module in /*.ko*; do insmod "$module"; done

share() { mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$3" "$1" "$2"; }
share root /host ro,cache=loose
mount -t tmpfs tmpfs /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work overlay /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t devtmpfs devtmpfs /new/dev
mount -t tmpfs tmpfs /new/run
mkdir -p /new/dev/pts /new/dev/shm /new/usr/lib/modules /new/run/job /new/run/kept
mount -t devpts devpts /new/dev/pts
share modules /new/usr/lib/modules ro,cache=loose
share job /new/run/job rw
share kept /new/run/kept rw
# Not chroot, in which a run could not make namespaces of its own.
exec switch_root /new /bin/sh /run/job/job.sh
