"""The parts of one sample of an experiment. Each is short enough to run between control rounds."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.controller.controller import Controller
from weircast.node import Node
from weircast_testbed.experiment import Experiment
from weircast_testbed.network import QUEUE_DROPS, Reason
from weircast_testbed.recording.probes import (
    LinkProbe,
    NodeProbe,
    Note,
    Peaks,
    Rate,
    ReceiverProbe,
    SwitchProbe,
)
from weircast_testbed.recording.tracks import Track, Tracks
from weircast_testbed.scenario.links import Hop


def read_drops(experiment: Experiment, hops: Sequence[Hop]) -> Counter[tuple[Hop, Reason]]:
    """A switch gives those of all its ports."""
    drops, neighbours = experiment.network.drops(hops), experiment.layout.topology.neighbours
    for name in {hop.sender: None for hop in hops}:
        if controller := experiment.controllers.get(name):
            for (port, reason), count in controller.dataplane.drops().items():
                drops[Hop(name, neighbours[name][port]), reason] += count
    return drops


class Part:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._ran_at: float | None = None

    def run(self, now: float) -> None:
        then, self._ran_at = self._ran_at, now
        self._sample(now, 0.0 if then is None else now - then)

    def _sample(self, now: float, elapsed_s: float) -> None:
        raise NotImplementedError


class LinksPart(Part):
    def __init__(
        self,
        tracks: Tracks,
        experiment: Experiment,
        hops: Sequence[Hop],
        peaks: Mapping[Hop, Peaks],
    ) -> None:
        super().__init__(experiment)
        self._read = experiment.network.hop_reader(hops)
        self._probes = [LinkProbe(tracks, h, experiment.capacities[h], peaks[h]) for h in hops]

    def _sample(self, now: float, elapsed_s: float) -> None:
        for index, counters in enumerate(self._read()):
            self._probes[index].sample(counters, now, elapsed_s)


class DropsPart(Part):
    def __init__(self, tracks: Tracks, experiment: Experiment, hops: Sequence[Hop]) -> None:
        super().__init__(experiment)
        self._rates = {h: Rate(Track(tracks, "link", "", h.label, "drops_per_s")) for h in hops}

    def _sample(self, now: float, elapsed_s: float) -> None:
        drops = read_drops(self._experiment, list(self._rates))
        for hop, rate in self._rates.items():
            rate.sample(sum([drops.get((hop, why), 0) for why in QUEUE_DROPS]), elapsed_s)


class FlowsPart(Part):
    def __init__(self, tracks: Tracks, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._tracks = tracks
        self._rates: dict[tuple[str, int], Rate] = {}

    def _sample(self, now: float, elapsed_s: float) -> None:
        for name, totals in self._experiment.flow_bytes().items():
            for index, total in enumerate(totals):
                if (rate := self._rates.get((name, index))) is None:
                    track = Track(self._tracks, "flow", "", f"{name}#{index + 1}", "rate_bps")
                    rate = self._rates[name, index] = Rate(track, 8)
                rate.sample(total, elapsed_s)


class NodesPart(Part):
    def __init__(
        self,
        tracks: Tracks,
        experiment: Experiment,
        nodes: Sequence[Node],
        traced: Container[Hop],
        note: Note,
    ) -> None:
        super().__init__(experiment)
        topology = experiment.layout.topology
        self._probes: list[NodeProbe] = []
        for node in nodes:
            if isinstance(node, Controller):
                hops = enumerate(topology.hops_from(node.name))
                labels = {port: hop.label for port, hop in hops if hop in traced}
                self._probes.append(SwitchProbe(tracks, node, note, labels))
            else:
                self._probes.append(NodeProbe(tracks, node, note))
        self._sources = {
            each: Rate(Track(tracks, "source", each.session.name, each.name, "rate_bps"), 8)
            for each in nodes
            if isinstance(each, Source)
        }
        self._receivers = {
            each: ReceiverProbe(tracks, each) for each in nodes if isinstance(each, Receiver)
        }

    def _sample(self, now: float, elapsed_s: float) -> None:
        for receiver in self._receivers:
            self._experiment.network.catch_up(receiver)
        for probe in self._probes:
            probe.sample(elapsed_s)
        for source, rate in self._sources.items():
            rate.sample(source.sent_bytes, elapsed_s)
        if self._receivers:
            for receiver, losses in self._experiment.ledger.losses(self._receivers).items():
                self._receivers[receiver].sample(losses, elapsed_s)
