"""Runs the tests that depend on the kernel on Debian's own: python -m tests.kernels [SUITE]..."""

import shlex
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from tests.kernels.images import stock_image
from tests.support import ROOT
from weircast.errors import WeircastError
from weircast.runtime.cache import cache_folder

SUITES = "bookworm", "trixie"
TESTS = [
    "tests/system/test_ptf.py::test_suite_passes[ebpf]",
    "tests/system/test_mirrors.py",
    "tests/system/test_netem.py",
    "tests/system/live/test_over_fq.py",
]
_PATIENCE_S = 3 * 3600

# While the guest computes, its clock counts instructions. So it seems to itself to be a fast
# machine, however slow this one is, and has no need to keep its core awake.
_PROCESSOR = "-accel tcg -icount shift=0 -cpu Nehalem,-hypervisor"
_MACHINE = "-m 4G -nic none -display none -serial stdio -monitor none -no-reboot"
_JOB = """
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LANG=C.UTF-8
ip link set lo up
tc -json qdisc >/dev/null # the first reading of a program takes longer than a case may wait
# What is compiled in the guest is kept for its next boot.
mkdir -p /var/cache/weircast && mount --bind /run/kept /var/cache/weircast
cd {root} && {command}
echo o > /proc/sysrq-trigger
sleep 60
"""


def boot(image, job, command):
    """Runs a command in the guest, where `job` is /run/job."""
    (job / "job.sh").write_text(_JOB.format(root=shlex.quote(str(ROOT)), command=command))
    kept = cache_folder() / f"guest-{image.release}"
    kept.mkdir(mode=0o700, exist_ok=True)
    qemu = ["qemu-system-x86_64", *_PROCESSOR.split(), *_MACHINE.split()]
    qemu += ["-kernel", image.kernel, "-initrd", image.initramfs]
    qemu += ["-append", "console=ttyS0 quiet loglevel=3 panic=-1"]
    for tag, folder in {"root": "/", "modules": image.modules, "job": job, "kept": kept}.items():
        access = "" if folder in (job, kept) else ",readonly=on"
        share = f"local,path={str(folder).replace(',', ',,')},mount_tag={tag},security_model=none"
        qemu += ["-virtfs", f"{share},multidevs=remap{access}"]
    with suppress(subprocess.TimeoutExpired):
        subprocess.run(qemu, stdin=subprocess.DEVNULL, timeout=_PATIENCE_S)


def verdict(report):
    """A skipped test fails, since these kernels have all that the tests need."""
    if not report.exists():
        return "FAILED: the tests did not run to their end"
    counts = ElementTree.parse(report).find("testsuite").attrib
    faults = [f"{counts[k]} {k}" for k in ("failures", "errors", "skipped") if int(counts[k])]
    if faults or not int(counts["tests"]):
        return f"FAILED: {', '.join(faults) or 'there were no tests'}"
    return f"passed {counts['tests']} tests"


def main(*suites):
    verdicts = {}
    for suite in suites or SUITES:
        with tempfile.TemporaryDirectory() as scratch:
            job = Path(scratch)
            image = stock_image(suite, job)
            print(f"Booting {image.release}", flush=True)
            pytest = sys.executable, "-m", "pytest", "-v", "--junitxml=/run/job/report.xml"
            boot(image, job, shlex.join([*pytest, *TESTS]))
            verdicts[image.release] = verdict(job / "report.xml")
    for release, said in verdicts.items():
        print(f"Linux {release}: {said}")
    return any("FAILED" in said for said in verdicts.values())


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except WeircastError as error:
        sys.exit(str(error))
