"""Makes a scenario from a seed, to try schemes on networks that nobody tuned them for."""

from itertools import combinations, pairwise
from random import Random
from typing import Any

import yaml

MOST_HOPS = 10
"""Switches in a row."""
_CORE_MBIT = (2, 3, 5, 8, 10, 20)
_ACCESS_MBIT = (1, 1.5, 2, 3, 5, 10)
_SENDER_MBIT = (5, 10, 20)
_DELAYS_MS = (0.5, 1, 2, 5, 10, 20)
_QUEUES_MS = (50, 100, 200)
_LEAST_QUEUE_KB = 30
_LOSSES = ("0.1%", "0.5%", "1%")
_MEASURED_FROM = 0.375

Document = dict[str, Any]


def generate(seed: int, most_hops: int = MOST_HOPS, duration_s: float = 40) -> str:
    """A scenario file's text. Its sessions are of `branch`, and suit any scheme."""
    document = _Generator(seed, most_hops, duration_s).document
    text: str = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=200)
    return text


class _Generator:
    def __init__(self, seed: int, most_hops: int, duration_s: float) -> None:
        self._random = random = Random(f"network {seed}")
        self._duration_s = duration_s
        self._aqm = ("droptail", "red")[seed % 2]
        self._links: list[Document] = []
        self._sinks: list[str] = []
        self._spine = [f"s{n + 1}" for n in range(random.randint(1, most_hops))]
        self._switches = [*self._spine]
        shape = self._add_core()
        sessions = [self._session(number) for number in range(random.randint(1, 3))]
        flows = [self._flow(number) for number in range(random.randint(0, 3))]
        self.document = {
            "name": f"generated-{seed}",
            "description": f"A {shape} of depth {len(self._spine)}, with {self._aqm} queues.",
            "duration": self._at(1),
            "measure_from": self._at(_MEASURED_FROM),
            "seed": seed,
            "switches": self._switches,
            "links": self._links,
            "sessions": sessions,
            "flows": flows,
        }

    def _at(self, part: float) -> str:
        return f"{round(part * self._duration_s, 1):g}s"

    def _link(self, a: str, b: str, rates_mbit: tuple[float, ...]) -> Document:
        choose = self._random.choice
        rate_mbit = choose(rates_mbit)
        link = {
            "from": a,
            "to": b,
            "rate": f"{rate_mbit}Mbit",
            "delay": f"{choose(_DELAYS_MS)}ms",
            "queue": f"{max(_LEAST_QUEUE_KB, round(rate_mbit * choose(_QUEUES_MS) / 8))}kB",
            "aqm": self._aqm,
        }
        self._links.append(link)
        return link

    def _add_core(self) -> str:
        """A row of switches with side branches. A mesh has further links that close cycles."""
        random, spine = self._random, self._spine
        pairs = list(pairwise(spine))
        for number in range(random.randint(0, min(3, len(spine) - 1))):
            pairs.append((random.choice(spine[:-1]), f"t{number + 1}"))
            self._switches.append(pairs[-1][1])
        unlinked = [pair for pair in combinations(self._switches, 2) if pair not in pairs]
        is_mesh = bool(unlinked) and random.random() < 0.5
        if is_mesh:
            pairs += random.sample(unlinked, min(len(unlinked), random.randint(1, 3)))
        for pair in pairs:
            self._link(*pair, _CORE_MBIT)
        return "mesh" if is_mesh else "tree"

    def _sink(self, switch: str | None = None) -> str:
        """Often one that is already there, so that traffic meets on its link."""
        random = self._random
        if not switch and self._sinks and random.random() < 0.4:
            return random.choice(self._sinks)
        self._sinks.append(host := f"r{len(self._sinks) + 1}")
        link = self._link(switch or random.choice(self._switches), host, _ACCESS_MBIT)
        if random.random() < 0.2:
            link["back"] = {"rate": "500kbit"}
        if random.random() < 0.1:
            link |= {"loss": random.choice(_LOSSES), "loss_burst": random.choice((1, 2, 4))}
        return host

    def _session(self, number: int) -> Document:
        """The first crosses the whole row. Each has one receiver that never leaves."""
        random, source = self._random, f"src{number + 1}"
        self._link(source, random.choice(self._switches) if number else "s1", _SENDER_MBIT)
        steady = self._sink(None if number else self._spine[-1])
        others = dict.fromkeys(self._sink() for _ in range(random.randint(0, 3)))
        stays = [stay for host in others if host != steady for stay in self._stays(host)]
        return {
            "name": f"m{number + 1}",
            "scheme": "branch",
            "sources": [source],
            "receivers": [steady, *stays],
        }

    def _stays(self, host: str) -> list[Document]:
        early, late = (self._at(self._random.uniform(*r)) for r in ((0.1, 0.45), (0.55, 0.7)))
        spans: list[list[Document]] = [
            [{}],
            [{}],
            [{"start": early}],
            [{"stop": late}],
            [{"stop": early}, {"start": late}],
        ]
        return [{"host": host, **span} for span in self._random.choice(spans)]

    def _flow(self, number: int) -> Document:
        random, sender = self._random, f"x{number + 1}"
        self._link(sender, random.choice(self._switches), _SENDER_MBIT)
        flow: Document = {"name": f"cross{number + 1}", "from": sender, "to": self._sink()}
        if random.random() < 0.7:
            flow |= {"kind": "tcp", "count": random.randint(1, 2)}
        else:
            flow |= {"kind": "udp", "rate": f"{random.choice((100, 200, 300))}kbit"}
        if random.random() < 0.3:
            flow[random.choice(("start", "stop"))] = self._at(random.uniform(0.2, 0.7))
        return flow
