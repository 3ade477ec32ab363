"""Fetches a Debian release's kernel without installing it, and gives it an initramfs."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

from weircast.runtime.cache import cache_folder, cached_build
from weircast.runtime.programs import run_program

_INIT = Path(__file__).with_name("init.sh")
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
_BOOT_MODULES = "virtio_pci", "9pnet_virtio", "9p", "overlay"


class Image(NamedTuple):
    release: str
    """As `uname -r` gives it."""
    kernel: Path
    modules: Path
    initramfs: Path


def stock_image(suite, scratch):
    """The kernel that Debian's `suite` installs today."""
    options = _apt_options(suite)
    run_program("apt-get", *options, "update", "--error-on=any")
    needs = run_program("apt-cache", *options, "depends", "linux-image-amd64")
    release = re.search(r"Depends: linux-image-(\S+)", needs)[1]

    def extract(package, folder):
        with tempfile.TemporaryDirectory() as downloads:
            run_program("env", "--chdir", downloads, "apt-get", *options, "download", package)
            run_program("dpkg-deb", "--extract", *Path(downloads).iterdir(), folder)

    def unpack(folder):
        extract("busybox-static", folder / "busybox")
        extract(f"linux-image-{release}", folder)
        if not (folder / "lib").exists():  # from Debian 13 on, all is under /usr
            (folder / "lib").symlink_to("usr/lib")
        run_program("depmod", "--basedir", folder, release)

    root = cached_build("kernel", [release.encode()], unpack)
    initramfs = _initramfs(root, release, scratch / "initramfs")
    return Image(release, root / f"boot/vmlinuz-{release}", root / "lib/modules", initramfs)


def _apt_options(suite):
    """Package lists of its own, so that the machine's stay as they are."""
    home = cache_folder() / f"apt-{suite}"
    (home / "lists/partial").mkdir(parents=True, exist_ok=True)
    # This machine's own mirror, where it is a Debian one.
    query = "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"
    mirror, *_ = *run_program("apt-get", *query).split(), "https://deb.debian.org/debian"
    source = f"deb [arch=amd64 signed-by={_KEYRING}] {mirror} {suite} main\n"
    (home / "sources.list").write_text(source)
    settings = {
        "Dir::Etc::SourceList": home / "sources.list",
        "Dir::Etc::SourceParts": "-",
        "Dir::State::Lists": home / "lists",
        "Dir::State::Status": "/dev/null",
        "Dir::Cache": home,
        "APT::Sandbox::User": "root",  # the cache is closed to apt's own user
    }
    return [f"--option={name}={value}" for name, value in settings.items()]


def _initramfs(root, release, folder):
    """BusyBox, init.sh, and the modules that it needs, numbered in the order of loading."""
    folder.mkdir()
    shutil.copy(next(root.glob("busybox/**/bin/busybox")), folder)
    shutil.copy(_INIT, folder / "init")
    asking = "--dirname", root, "--set-version", release, "--show-depends", "--all"
    modules = re.findall(r"insmod (\S+)", run_program("modprobe", *asking, *_BOOT_MODULES))
    for number, module in enumerate(map(Path, dict.fromkeys(modules))):
        shutil.copy(module, folder / f"{number:02}-{module.name}")
    archive, names = folder.with_suffix(".cpio"), [each.name for each in folder.iterdir()]
    packing = "--create", "--format=newc", f"--directory={folder}", f"--file={archive}"
    run_program("cpio", *packing, script=names)
    return archive
