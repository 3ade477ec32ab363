"""Who crosses each hop, what each of them got, and how fair that was."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from weircast.schemes.base import Queueing
from weircast_testbed.recording.series import Key
from weircast_testbed.results.analysis.measures import Interval, Measures
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import Flow, Span, stays_of
from weircast_testbed.scenario.routes import Routes


class Claim(NamedTuple):
    """What one session or one flow got through a hop."""

    kind: str
    """`session`, `tcp` or `udp`."""
    name: str
    rate_bps: float
    series: Key
    """The flow's rate, or that of the session's fastest receiver behind the hop."""


class Share(NamedTuple):
    """A bottleneck that was shared for a phase."""

    hop: Hop
    interval: Interval
    claims: list[Claim]
    fair_bps: float
    """An equal part of the hop's capacity."""

    @property
    def jain(self) -> float | None:
        return jain_index([claim.rate_bps for claim in self.claims])


def jain_index(rates: Sequence[float]) -> float | None:
    squares = sum(rate**2 for rate in rates)
    return sum(rates) ** 2 / (len(rates) * squares) if squares else None


def _is_active(spans: Iterable[Span], interval: Interval) -> bool:
    return sum(max(0.0, interval.within(span).length_s) for span in spans) > interval.length_s / 2


class _Crossings:
    """Who takes each hop, under one set of routes. Pings are too slight to count."""

    def __init__(self, routes: Routes, flows: Iterable[Flow]) -> None:
        self.flows: dict[Hop, dict[str, list[int]]] = defaultdict(dict)
        """By hop and flow, places in its `rates_bps`."""
        for name in (flow.name for flow in flows if flow.kind != "ping"):
            for index, hops in enumerate(routes.flow_paths[name]):
                for hop in hops:
                    self.flows[hop].setdefault(name, []).append(index)
        self.behind: dict[Hop, dict[str, dict[str, list[str]]]] = defaultdict(dict)
        """By hop, session and receiver, the sources whose data takes the hop."""
        for session, branches in routes.branches.items():
            for (source, receiver), hops in branches.items():
                for hop in hops:
                    self.behind[hop].setdefault(session, {}).setdefault(receiver, []).append(source)

    def count(self, hop: Hop) -> int:
        return sum(map(len, self.flows.get(hop, {}).values())) + len(self.behind.get(hop, ()))


class Sharing:
    def __init__(self, measures: Measures) -> None:
        self._measures, layout = measures, measures.layout
        self._flows = {flow.name: flow for flow in layout.scenario.flows}
        self._crossings = {r: _Crossings(r, layout.scenario.flows) for r in layout.all_routes}
        specs = layout.scenario.sessions
        self._sources = {spec.name: stays_of(spec.sources) for spec in specs}
        self._receivers = {spec.name: measures.presence(spec) for spec in specs}
        self._claims: dict[tuple[Hop, Interval], list[Claim]] = {}
        self._active = cache(self._active_hosts)

    def sent_bps(self, session: str, sources: Iterable[str], interval: Interval) -> float:
        return sum(self._measures.rate_bps("source", session, host, interval) for host in sources)

    def sources_of(self, session: str, receiver: str) -> list[str]:
        return [source for source in self._sources[session] if source != receiver]

    def received_through(self, hop: Hop, session: str, receiver: str, interval: Interval) -> float:
        """A receiver's rate, less the part from sources whose data comes another way."""
        rate_bps = self._measures.rate_bps("receiver", session, receiver, interval)
        crossing = self._during(interval).behind[hop][session][receiver]
        every = self.sources_of(session, receiver)
        if len(crossing) < len(every) and (all_bps := self.sent_bps(session, every, interval)):
            rate_bps *= self.sent_bps(session, crossing, interval) / all_bps
        return rate_bps

    def claims(self, hop: Hop, interval: Interval) -> list[Claim]:
        """Of the sessions and flows that ran for most of the interval."""
        if (hop, interval) not in self._claims:
            self._claims[hop, interval] = [
                *self._session_claims(hop, interval),
                *self._flow_claims(hop, interval),
            ]
        return self._claims[hop, interval]

    def rivals(self, hop: Hop, session: str, interval: Interval) -> list[Claim]:
        return [claim for claim in self.claims(hop, interval) if claim[:2] != ("session", session)]

    def room_bps(self, hop: Hop, session: str, interval: Interval) -> float:
        """The session's due of a hop, or what its rivals left if that is more."""
        sessions, rivals = self._measures.layout.sessions, self.rivals(hop, session, interval)
        is_hidden = self._measures.layout.topology.links[hop].hidden

        def weight(name: str) -> float | None:
            if is_hidden or sessions[name].scheme.queueing is Queueing.SHARED:
                return None
            share: float = sessions[name].params(hop.sender).share
            return share / (1 - share)

        # Each session queue has a weight, against 1 for the queue that all the rest share.
        own = weight(session)
        weights = [own, *(weight(c.name) if c.kind == "session" else None for c in rivals)]
        unqueued = weights.count(None)
        due = (own or 1 / unqueued) / (sum(filter(None, weights)) + bool(unqueued))
        capacity_bps = self._measures.capacity_bps(hop, interval)
        return max(due * capacity_bps, capacity_bps - sum(claim.rate_bps for claim in rivals))

    def shares(self) -> list[Share]:
        """Each bottleneck with two or more claims, for as long as those stayed the same."""
        measures, shares = self._measures, []
        for hop in measures.layout.topology.links:
            if all(each.count(hop) < 2 for each in self._crossings.values()):
                continue
            for interval in self._steady_intervals(hop):
                load, claims = measures.load(hop, interval), self.claims(hop, interval)
                if load.is_bottleneck and len(claims) > 1:
                    shares.append(Share(hop, interval, claims, load.capacity_bps / len(claims)))
        return shares

    def _during(self, interval: Interval) -> _Crossings:
        return self._crossings[self._measures.routes(interval)]

    def _steady_intervals(self, hop: Hop) -> list[Interval]:
        intervals: list[Interval] = []
        before = None
        for phase in self._measures.phases:
            claimants = [(claim.kind, claim.name) for claim in self.claims(hop, phase)]
            state = claimants, self._measures.speed(hop, phase)
            start_s = intervals.pop().start_s if state == before else phase.start_s
            intervals.append(Interval(start_s, phase.stop_s))
            before = state
        return intervals

    def _active_hosts(self, session: str, interval: Interval) -> list[set[str]]:
        """The sources, and then the receivers."""
        return [
            {host for host, stays in hosts.items() if _is_active(stays, interval)}
            for hosts in (self._sources[session], self._receivers[session])
        ]

    def _session_claims(self, hop: Hop, interval: Interval) -> Iterable[Claim]:
        for session, receivers in self._during(interval).behind.get(hop, {}).items():
            sending, present = self._active(session, interval)
            rates = {
                receiver: self.received_through(hop, session, receiver, interval)
                for receiver, sources in receivers.items()
                if receiver in present and not sending.isdisjoint(sources)
            }
            # A rate from the summary cannot tell one interval from another.
            traced = [
                receiver
                for receiver in rates
                if Key("receiver", session, receiver, "rate_bps") in self._measures.series
            ]
            if rates:
                fastest = max(traced or rates, key=rates.__getitem__)
                key = Key("receiver", session, fastest, "rate_bps")
                yield Claim("session", session, rates[fastest], key)

    def _flow_claims(self, hop: Hop, interval: Interval) -> Iterable[Claim]:
        for name, indexes in self._during(interval).flows.get(hop, {}).items():
            flow, rates_bps = self._flows[name], self._measures.summary["flows"][name]["rates_bps"]
            if flow.is_multicast:  # as a session's, its rate is its fastest receiver's
                indexes = [max(indexes, key=rates_bps.__getitem__)]
            for index in indexes if _is_active([flow], interval) else ():
                key = Key("flow", "", f"{name}#{index + 1}", "rate_bps")
                rate_bps = self._measures.mean(key, interval, rates_bps[index])
                yield Claim(flow.kind, key.name, rate_bps, key)
