"""Network namespaces as machines, with real `weircast` processes on them."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import ROOT, WEIRCAST
from tests.system.live.served import manual_blocks
from weircast.client import Client, WeircastError

HOSTS = {"source": 1, "slow": 2, "fast": 3, "noisy": 4}
"""Host n has the address 10.0.0.n, and is on the switch's interface ethn."""
SLOW_BPS, FAST_BPS = 1e6, 2e6
SESSIONS = """
sessions:
  - {name: video, id: 1, scheme: damped, group: 239.1.0.1, sources: [10.0.0.1],
     path: {bottleneck: 1Mbit, rtt: 2ms}}
  - {name: noise, id: 2, scheme: damped, group: 239.1.0.2, sources: [10.0.0.4]}
"""
SWITCH = """
name: s1
address: 10.0.0.254
sessions: sessions.yaml
query_interval: 400ms
ports:
  - {interface: eth1, rate: 10Mbit, routes: [10.0.0.1]}
  - {interface: eth2, rate: 1Mbit, routes: [10.0.0.2]}
  - {interface: eth3, rate: 2Mbit, routes: [10.0.0.3]}
  - {interface: eth4, rate: 10Mbit, routes: [10.0.0.4]}
"""
_DIES_WITH_THE_TEST = ["setpriv", "--pdeathsig", "KILL"]
_NICENESS = "-15"
"""That of the emulations in neighbouring tests, which would otherwise starve these nodes."""


class Machines:
    def __init__(self, folder: Path, runtime: Path, dataplane: str, hosts=HOSTS) -> None:
        self.folder, self.runtime, self._hosts = folder, runtime, hosts
        self._processes: list[subprocess.Popen] = []
        self._pids: dict[str, int] = {}
        (folder / "sessions.yaml").write_text(SESSIONS)
        (folder / "switch.yaml").write_text(f"{SWITCH}dataplane: {dataplane}\n")

    def build(self) -> None:
        # bmv2 reads link state from a sysfs of its own namespace.
        hold = "mount -t sysfs sysfs /sys && ip link set lo up && echo && exec sleep infinity"
        for name in ("switch", *self._hosts):
            command = [*_DIES_WITH_THE_TEST, "unshare", "--net", "--mount", "sh", "-c", hold]
            self._processes.append(holder := subprocess.Popen(command, stdout=subprocess.PIPE))
            with holder.stdout:
                assert holder.stdout.readline()
            self._pids[name] = holder.pid
        for name in self._hosts:
            self.plug_in(name)

    def plug_in(self, host: str) -> None:
        number = self._hosts[host]
        self.shell(
            host,
            f"ip link add eth0 type veth peer name eth{number} netns {self._pids['switch']}\n"
            f"ip address add 10.0.0.{number}/24 dev eth0\n"
            "ip link set eth0 up\nethtool -K eth0 tx off",
        )
        self.shell("switch", f"ip link set eth{number} up")

    def running(self, machine: str, name: str) -> list[int]:
        """The live processes of this name in a machine's own network namespace."""
        own, pids = Path(f"/proc/{self._pids[machine]}/ns/net").readlink(), []
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (process / "comm").read_text().strip() == name:
                    pids += [int(process.name)] * ((process / "ns/net").readlink() == own)
        return pids

    def close(self) -> None:
        for process in reversed(self._processes[1:]):
            process.kill()
            process.wait()
        for pid in self.running("switch", "simple_switch_g") if self._pids else ():
            os.kill(pid, signal.SIGKILL)  # a killed controller's
        for process in self._processes[:1]:
            process.kill()
            process.wait()
        for log in self.folder.glob("*.log"):
            print(f"--- {log.name}\n{log.read_text()[-3000:]}")
            assert "Traceback" not in log.read_text()

    def shell(self, machine: str, script: str) -> str:
        command = self._on(machine, "sh", "-ec", script)
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        assert done.returncode == 0, f"on {machine}: {script}\n{done.stdout}"
        return done.stdout

    def start(self, machine: str, *command: str) -> subprocess.Popen:
        line = self._on(machine, "nice", "-n", _NICENESS, *command)
        with (self.folder / f"{machine}.log").open("a") as log:
            process = subprocess.Popen(line, stdout=log, stderr=log, start_new_session=True)
        with suppress(OSError):  # where the kernel shares time among sessions first
            Path(f"/proc/{process.pid}/autogroup").write_text(_NICENESS)
        self._processes.append(process)
        return process

    def node(self, machine: str, verb: str, socket: str = "") -> subprocess.Popen:
        config = ["switch.yaml"] if verb == "switch" else ["sessions.yaml", "--session", "video"]
        api = f"unix:{self.runtime}/{socket or machine}"
        return self.start(machine, WEIRCAST, verb, "--api", api, "-c", *config)

    def bmv2(self) -> subprocess.Popen:
        """With the manual's command, and named in the config."""
        with (self.folder / "switch.yaml").open("r+") as config:
            config.write("bmv2: {}\n" * ("bmv2: {}" not in config.read()))
        (command,) = manual_blocks("deployment.md", "With bmv2", "sh")
        return self.start("switch", "sh", "-c", f"exec {command}")

    def flood(self, packets_per_s: int) -> subprocess.Popen:
        script = ROOT / "tests/system/live/flood.py"
        return self.start("noisy", sys.executable, str(script), str(packets_per_s))

    def refusal(self, machine: str, *arguments: str) -> str:
        command = self._on(machine, WEIRCAST, *arguments)
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert done.returncode == 2, done.stderr
        return done.stderr

    def client(self, machine: str) -> Client:
        """Waits for the machine's node to serve its API."""
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            client = Client(f"unix:{self.runtime}/{machine}")
            try:
                client.sessions()
                return client
            except WeircastError:
                client.close()
                time.sleep(0.05)
        pytest.fail(f"{machine} did not start")

    def readings(self, machine: str) -> dict[tuple[str, str], float]:
        with self.client(machine) as client:
            (sample,) = next(client.telemetry()).samples
        return {(each.metric, each.port): each.number for each in sample.readings}

    def wait_for(self, machine: str, holds: Callable[[dict], bool]) -> None:
        deadline = time.monotonic() + 20
        while not holds(readings := self.readings(machine)):
            assert time.monotonic() < deadline, readings
            time.sleep(0.1)

    def wait_until_it_says(self, machine: str, words: str) -> str:
        deadline = time.monotonic() + 60
        while words not in (said := (self.folder / f"{machine}.log").read_text()):
            assert time.monotonic() < deadline, said
            time.sleep(0.1)
        return said

    def received_bytes(self, host: str) -> int:
        """By the kernel's count, which owes nothing to Weircast."""
        counters = Path(f"/proc/{self._pids[host]}/net/dev").read_text()
        return int(counters.partition("eth0:")[2].split()[0])

    def rate_bps(self, host: str, seconds: float) -> float:
        started, before = time.monotonic(), self.received_bytes(host)
        time.sleep(seconds)
        return (self.received_bytes(host) - before) * 8 / (time.monotonic() - started)

    def settles_at(self, host: str, wanted_bps: float, when: str) -> float:
        """Waits for two half seconds in a row in which the rate is within 10%."""
        rates: list[int] = []
        while rates[-2:] != pytest.approx([wanted_bps] * 2, rel=0.1):
            assert len(rates) < 60, f"{when}: {host} had {rates} bit/s, never {wanted_bps:.0f}"
            rates.append(round(self.rate_bps(host, 0.5)))
        print(f"{when}: {host} had {rates} bit/s, against {wanted_bps:.0f}")
        return sum(rates[-2:]) / 2

    def switch_interfaces(self, names: str = "eth1 eth2 eth3 eth4") -> str:
        """All that a switch might change."""
        show = "ip -d link show $i; tc qdisc show dev $i; ethtool -k $i"
        show += "; cat /proc/sys/net/ipv6/conf/$i/accept_ra || :"
        return self.shell("switch", f"for i in {names}; do {show}; done")

    def _on(self, machine: str, *command: str) -> list[str]:
        enter = ["nsenter", f"--target={self._pids[machine]}", "--net", "--mount"]
        return [*enter, f"--wd={self.folder}", *_DIES_WITH_THE_TEST, *command]
