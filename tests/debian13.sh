#!/usr/bin/env bash
# Runs the main job and PTF on eBPF in a bare Debian 13, from the files that git knows. Needs root.
# The Makefile in there installs all that they need, so a missing package shows here.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ "${1:-}" != inside ]; then
    root=$(mktemp -d /var/tmp/weircast-debian13.XXXXXX)
    trap 'rm -rf --one-file-system "$root"' EXIT
    chmod 755 "$root"
    # This machine's own mirror, where it is a Debian one.
    mirror=${MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)}
    debootstrap --variant=minbase --include=make,ca-certificates trixie "$root" $mirror
    mkdir "$root/weircast"
    git ls-files -z | tar --null --files-from - --create | tar --extract --directory "$root/weircast"
    # What this machine needs to reach its package servers.
    for file in /etc/hosts /etc/pip.conf /etc/ssl/certs/ca-certificates.crt; do
        [ ! -e "$file" ] || cp --dereference "$file" "$root$file"
    done
    printf '#!/bin/sh\nexit 101\n' > "$root/usr/sbin/policy-rc.d" # packages start no services
    chmod +x "$root/usr/sbin/policy-rc.d"
    # Its mounts and processes end with these namespaces. Told that they are in a container,
    # packages leave this machine's sysctl settings alone.
    container=weircast unshare --mount --pid --fork --kill-child "$0" inside "$root"
    echo "Debian 13 passed"
    exit
fi

root=$2
mount --bind "$root" "$root"
mount -t proc proc "$root/proc"
mount --rbind /sys "$root/sys"
mount --rbind /dev "$root/dev"
cd "$root"
# Not chroot, in which a run could not make namespaces of its own.
pivot_root . mnt
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
hash -r
umount --lazy /mnt
cd /weircast
make run TARGET=ebpf
grep -q '"faithful": true' results/run-*/summary.json || { echo "the run was not faithful"; exit 1; }
make ptf TARGET=ebpf
make compiled # which fails if this Python or compiler could not build the modules
.venv/bin/pytest tests/unit/test_compiled.py
