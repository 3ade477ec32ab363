"""Borrows interfaces for a switch, and gives them back as they were found.

What was found is written down first, so it outlives a switch that is killed. The next switch on
that interface inherits the record, and with it the duty to restore.
"""

import fcntl
import json
import os
import re
import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import filterfalse
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from weircast.dataplane import shaper
from weircast.dataplane.ebpf.bridge import NAME_PREFIX
from weircast.errors import InputError, WeircastError, unknown
from weircast.runtime.folders import runtime_folder
from weircast.runtime.links import is_up
from weircast.runtime.programs import run_program

_SO_NETNS_COOKIE = 71
_OWN_HANDLE = f"{shaper.HANDLE >> 16:x}:"
_OFFLOADS = re.compile(
    r"rx-checksumming|rx-gro-hw|tx-checksum-.*|tx-scatter-gather.*|tx-tcp.*-segmentation"
    r"|(generic|large)-(receive|segmentation)-offload"
)
"""These merge packets or leave them unfinished, and a switch must see them as the wire does."""


def interface_key(interface: str) -> str:
    """Names an interface so that no later one, in any namespace or boot, is taken for it."""
    return f"{namespace_key()}-{socket.if_nametoindex(interface)}"


def namespace_key() -> str:
    boot = Path("/proc/sys/kernel/random/boot_id").read_text()[:8]
    try:
        with socket.socket(socket.AF_UNIX) as sock:
            namespace = sock.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8).hex()
    except OSError:  # before Linux 5.14
        namespace = str(Path("/proc/self/ns/net").stat().st_ino)
    return f"{boot}-{namespace}"


def missing(names: Iterable[str]) -> dict[str, str]:
    """The interfaces that are not there, each with words for the user."""
    present = [name for _, name in socket.if_nameindex()]
    return {name: unknown("interface", name, present) for name in names if name not in present}


class Interfaces:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._loans: dict[str, tuple[int, ExitStack]] = {}

    def index_of(self, name: str) -> int:
        return self._loans[name][0]

    def check(self, names: Sequence[str]) -> None:
        with ExitStack() as stack:
            _prepare(names, stack)

    def borrow(self, names: Sequence[str]) -> None:
        """Ready them for switching. If one is refused, none is touched."""
        with ExitStack() as all_or_none:
            prepared = _prepare(names, all_or_none)
            for loan, own in prepared:
                own.callback(loan.give_back)
                loan.take()
                if not loan.refuses_advertisements:
                    self._say(
                        f"warning: this machine may take router advertisements from {loan.name}: "
                        f"set net.ipv6.conf.{loan.name}.accept_ra to 0, which the switch cannot"
                    )
            for loan, own in prepared:
                self._loans[loan.name] = loan.index, own.pop_all()
        for name in filterfalse(is_up, names):
            self._say(f"{name} is down, and carries nothing until `ip link set dev {name} up`")

    def give_back(self, name: str) -> None:
        self._loans.pop(name)[1].close()

    def close(self) -> None:
        with ExitStack() as each_even_if_one_fails:
            for name in self._loans:
                each_even_if_one_fails.callback(self.give_back, name)


def _prepare(names: Sequence[str], stack: ExitStack) -> list[tuple["_Loan", ExitStack]]:
    """Locks each interface, until its own stack or this one closes."""
    links = {link["ifname"]: link for link in _query("ip", "-j", "-d", "address", "show")}
    for name in names:
        _check_link(name, links)
    stacks = {name: stack.enter_context(ExitStack()) for name in names}
    return [
        (_Loan(links[n], own.enter_context(_locked_record(n))), own) for n, own in stacks.items()
    ]


def _check_link(name: str, links: dict[str, Any]) -> None:
    if name not in links:
        raise InputError(unknown("interface", name, links))
    if links[name]["link_type"] != "ether":
        raise InputError(f"{name} is not an Ethernet interface")
    for address in links[name]["addr_info"]:
        if address.get("scope") == "global":
            raise InputError(
                f"{name} has the address {address['local']}, which a switch would cut off: "
                "use another interface, or remove the address"
            )
    if not (master := links[name].get("master", NAME_PREFIX)).startswith(NAME_PREFIX):
        raise InputError(
            f"{name} belongs to the {_kind(links[master])} {master}, which a switch would cut off: "
            f"use another interface, or free it with `ip link set dev {name} nomaster`"
        )
    for upper in links.values():
        if upper.get("link") == name and _kind(upper) not in ("veth", "netkit"):  # those are peers
            raise InputError(
                f"{name} carries the {_kind(upper)} {upper['ifname']}, which a switch would cut "
                "off: use another interface, or delete that one"
            )


def _kind(link: dict[str, Any]) -> str:
    return str(link.get("linkinfo", {}).get("info_kind", "interface"))


@contextmanager
def _locked_record(interface: str) -> Iterator[TextIO]:
    """The file for what was found. It is removed if it is left empty."""
    path = runtime_folder() / f"interface-{interface_key(interface)}.json"
    with path.open("a+") as record:
        try:
            fcntl.flock(record, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another switch is running on {interface}") from None
        try:
            record.seek(0)
            yield record
        finally:
            if not os.fstat(record.fileno()).st_size:
                path.unlink(missing_ok=True)


class _Found(NamedTuple):
    promiscuous: bool
    offloads: list[str]
    accept_ra: str | None = None
    """None if the interface has no IPv6."""


class _Loan:
    def __init__(self, link: dict[str, Any], record: TextIO) -> None:
        self.name: str = link["ifname"]
        self.index: int = link["ifindex"]
        self._record = record
        self._accept_ra_path = Path("/proc/sys/net/ipv6/conf", self.name, "accept_ra")
        inherited, qdiscs = record.read(), self._qdiscs()
        if qdiscs and not (inherited and _OWN_HANDLE in qdiscs):
            kinds = ", ".join(sorted(set(qdiscs.values())))
            raise InputError(
                f"{self.name} already has qdiscs ({kinds}), which a switch would replace: "
                f"see `tc qdisc show dev {self.name}`, and remove them"
            )
        if inherited:
            self._found = _Found(**json.loads(inherited))
        else:
            self._found = _Found("PROMISC" in link["flags"], self._offloads(), self._accept_ra())

    @property
    def refuses_advertisements(self) -> bool:
        return self._accept_ra() in (None, "0")

    def take(self) -> None:
        if not self._record.tell():
            self._record.write(json.dumps(self._found._asdict()))
            self._record.flush()
        # bmv2 only copies frames, so the machine would take addresses and routes from its ports.
        self._set(promiscuous=True, offloads="off", accept_ra="0")

    def give_back(self) -> None:
        try:
            if self._exists():
                if _OWN_HANDLE in self._qdiscs():
                    return  # a killed switch still forwards here, and this one never took over
                found = self._found
                self._set(promiscuous=found.promiscuous, offloads="on", accept_ra=found.accept_ra)
        except WeircastError:
            if self._exists():
                raise
        self._record.truncate(0)

    def _exists(self) -> bool:
        return (self.index, self.name) in socket.if_nameindex()

    def _set(self, *, promiscuous: bool, offloads: str, accept_ra: str | None) -> None:
        if accept_ra and self._accept_ra() not in (None, accept_ra):
            with suppress(OSError):  # a container may have these read-only
                self._accept_ra_path.write_text(accept_ra)
        state = "on" if promiscuous else "off"
        run_program("ip", "link", "set", "dev", self.name, "promisc", state)
        if words := [word for feature in self._found.offloads for word in (feature, offloads)]:
            run_program("ethtool", "-K", self.name, *words)

    def _accept_ra(self) -> str | None:
        with suppress(FileNotFoundError):
            return self._accept_ra_path.read_text().strip()
        return None

    def _qdiscs(self) -> dict[str, str]:
        """The handle and kind of each that the kernel did not put there by itself."""
        qdiscs = _query("tc", "-j", "qdisc", "show", "dev", self.name)
        return {each["handle"]: each["kind"] for each in qdiscs if each["handle"] != "0:"}

    def _offloads(self) -> list[str]:
        """Those that are on and can be turned off."""
        features = _query("ethtool", "--json", "-k", self.name)[0]
        return [
            name
            for name, state in features.items()
            if _OFFLOADS.fullmatch(name) and state["active"] and state["fixed"] is False
        ]


def _query(*command: str) -> Any:
    try:
        return json.loads(run_program(*command))
    except ValueError:
        raise WeircastError(f"this {command[0]} is too old to print JSON") from None
