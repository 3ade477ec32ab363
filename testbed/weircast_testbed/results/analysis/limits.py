"""What held each receiver to its rate. docs/results.md states the rules in words."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import StrEnum
from functools import cache
from statistics import fmean
from typing import NamedTuple

from weircast.config.units import parse_rate
from weircast.node import BOTTLENECK, BREAKER, MIN_RATE, NO_FEEDBACK
from weircast.session import DEFAULT
from weircast_testbed.recording.series import Key
from weircast_testbed.results.analysis.measures import SHORTEST_PHASE, Interval, Load, Measures
from weircast_testbed.results.analysis.sharing import Claim, Sharing
from weircast_testbed.results.display import percent, rate
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import Member, stays_of

_ALIKE = 0.85
"""Two rates count as the same if one is at least this part of the other."""
_AT_CEILING = 0.95
_RIVALS_MATTER = 0.1
"""The part of a bottleneck's capacity that other traffic must take to be the cause."""
_SOME_SILENCE = 0.05
"""The part of the time without feedback that explains a low rate, when nothing else does."""
_SHORT_OF_SHARE = 0.75
"""Below this part of its share, a layered receiver has too few layers to blame its rivals."""


class Cause(StrEnum):
    OWN_LINK = "its own link"
    UNCONFIGURED = "an unconfigured bottleneck"
    BREAKER = "its circuit breaker"
    COMPETITION = "competing traffic"
    SIBLING = "a slower sibling's link"
    MAX_RATE = "max_rate"
    MIN_RATE = "min_rate"
    NO_FEEDBACK = "missing feedback"
    LAYERS = "its layers"
    UNUSED = "the law left capacity unused"
    DELIVERED = "the file had been delivered"
    LINK_DOWN = "a link was down"
    NOTHING_SENT = "nothing was sent"


class Limit(NamedTuple):
    interval: Interval
    cause: Cause
    hop: Hop | None
    evidence: str


def find_limits(measures: Measures, sharing: Sharing) -> dict[tuple[str, str], list[Limit]]:
    """By session and receiver: one limit, or several in turn where the cause changed."""
    limits = {}
    for spec in measures.layout.scenario.sessions:
        judge = _Judge(measures, sharing, spec.name)
        for host, stays in measures.presence(spec).items():
            limits[spec.name, host] = [limit for stay in stays for limit in judge.over_time(stay)]
    return limits


def _describe(load: Load) -> str:
    text = f"{load.hop.label} ({rate(load.capacity_bps)}) was {percent(load.utilization)} used"
    if load.is_bottleneck and not load.is_full:
        text += f", and full {percent(load.time_full)} of the time"
    return text


def _tuned_max_rate_bps(text: str, source: str) -> float | None:
    """From `max_rate=1Mbit`, perhaps with ` at NODE`, or `max_rate={'NODE': '1Mbit'}`."""
    changes, _, node = text.partition(" at ")
    in_mapping = (rf"\{{[^}}]*{re.escape(repr(key))}: '" for key in (source, DEFAULT))
    for lead in (*in_mapping, "") if node in ("", source) else ():
        if match := re.search(rf"\bmax_rate={lead}([+\d.][^='}}]*?)(?:'| \w+=|$)", changes):
            with suppress(ValueError):
                return parse_rate(match[1])
    return None


class _Judge:
    def __init__(self, measures: Measures, sharing: Sharing, session: str) -> None:
        self._measures, self._sharing, self._name = measures, sharing, session
        self._session = measures.layout.sessions[session]
        self._spec = next(s for s in measures.layout.scenario.sessions if s.name == session)
        self._layers = len(self._session.groups)
        self._single_rate = self._session.has_one_rate
        self._room_bps = cache(lambda hop, interval: sharing.room_bps(hop, session, interval))
        self._tightest: dict[Interval, Load | None] = {}

    def over_time(self, stay: Member) -> list[Limit]:
        measures, host = self._measures, stay.host
        is_traced = Key("receiver", self._name, host, "rate_bps") in measures.series
        phases = measures.phases if is_traced else [measures.window]
        intervals = [each for phase in phases if (each := phase.within(stay)).length_s > 0]
        shortest_s = SHORTEST_PHASE * sum(interval.length_s for interval in intervals)
        limits: list[Limit] = []
        for interval in intervals:
            if interval.length_s < shortest_s:
                continue
            limit = self._judge(host, interval)
            is_alike = limits and self._gist(limits[-1]) == self._gist(limit)
            if is_alike and measures.routes(limits[-1].interval) is measures.routes(interval):
                joined = self._judge(host, Interval(limits[-1].interval.start_s, interval.stop_s))
                if joined.cause == limit.cause:
                    limits[-1] = joined
                    continue
            limits.append(limit)
        return limits

    def _gist(self, limit: Limit) -> object:
        """Phases with the same gist are told as one."""
        if limit.hop is None:
            return limit.cause
        rivals = self._sharing.rivals(limit.hop, self._name, limit.interval)
        return (
            limit.cause,
            self._measures.speed(limit.hop, limit.interval),
            [claim[:2] for claim in rivals],
        )

    def _judge(self, host: str, interval: Interval) -> Limit:
        return Limit(interval, *next(self._causes(host, interval)))

    def _causes(self, host: str, interval: Interval) -> Iterator[tuple[Cause, Hop | None, str]]:
        """Every explanation that the measurements bear out, the most direct first."""
        measures, sharing, name = self._measures, self._sharing, self._name
        sources = sharing.sources_of(name, host)
        branches = measures.routes(interval).branches[name]
        hops = {hop: None for each in sources for hop in branches[each, host]}
        path = [measures.load(hop, interval) for hop in hops]
        busiest = max(path, key=lambda load: load.utilization)
        got_bps = measures.rate_bps("receiver", name, host, interval)
        sent_bps = sharing.sent_bps(name, sources, interval)
        gets_all = got_bps >= _ALIKE * sent_bps

        for hop in hops:
            if (down := measures.time_down(hop, interval)) >= 0.5:
                yield Cause.LINK_DOWN, hop, f"{hop.label} was down {percent(down)} of the time"
        if (out := measures.time_held(name, host, BREAKER, interval)) >= _SOME_SILENCE:
            tightest = min(path, key=lambda load: load.capacity_bps)
            evidence = f"its lowest layer overloaded its path, so it stayed out {percent(out)}"
            yield Cause.BREAKER, tightest.hop, f"{evidence} of the time; {_describe(tightest)}"
        # While one source is free, it takes up what the others leave.
        sending = [each for each in sources if sharing.sent_bps(name, [each], interval)] or sources
        silence, who = min(self._times_held(NO_FEEDBACK, sending, interval))
        floored, where = min(self._times_held(MIN_RATE, sending, interval))
        at_floor = f"sat at min_rate for {percent(floored)} of the time" if floored else ""
        if silence >= 0.5:
            evidence = f"{who} heard no feedback for {percent(silence)} of the time, and backed off"
            yield Cause.NO_FEEDBACK, None, evidence + (f"; {where} {at_floor}" if floored else "")
        if not sent_bps:
            yield Cause.NOTHING_SENT, None, "no source was sending"
        if gets_all and self._at_max_rate(sources, interval):
            evidence = f"{rate(sent_bps)} was sent, all that max_rate allows"
            yield Cause.MAX_RATE, None, f"{evidence}; {_describe(busiest)}"
        if floored >= 0.5 and (gets_all or self._single_rate):
            yield Cause.MIN_RATE, None, f"{where} {at_floor}; {_describe(busiest)}"
        if self._single_rate and (sibling := self._tightest_in_tree(interval)):
            own_bps = min(self._room_bps(hop, interval) for hop in hops)
            if self._room_bps(sibling.hop, interval) < _ALIKE * own_bps:
                evidence = _describe(sibling) + self._competition(sibling, interval)
                if learned := self._learned(sibling.hop, interval):
                    evidence += f"; it is an unconfigured bottleneck, and {learned}"
                yield (
                    Cause.SIBLING,
                    sibling.hop,
                    f"{evidence}; its own path had room for {rate(own_bps)}",
                )
        # A full link does not limit a receiver that takes less than its session brings through.
        bottlenecks = [load for load in reversed(path) if load.is_bottleneck]
        for load in sorted(bottlenecks, key=lambda load: self._room_bps(load.hop, interval)):
            if not self._takes_all(host, load.hop, interval):
                continue
            room_bps = self._room_bps(load.hop, interval)
            competition = self._competition(load, interval)
            if learned := self._learned(load.hop, interval):
                yield Cause.UNCONFIGURED, load.hop, f"{_describe(load)}{competition}; {learned}"
            if competition:
                if self._layers > 1 and got_bps < _SHORT_OF_SHARE * room_bps:
                    brought = f"{percent(got_bps / room_bps)} of its share of {load.hop.label}"
                    yield (
                        Cause.LAYERS,
                        load.hop,
                        f"{self._held(host, interval)} brought {brought}{competition}",
                    )
                yield Cause.COMPETITION, load.hop, _describe(load) + competition
            if load.is_full:
                yield Cause.OWN_LINK, load.hop, _describe(load)
        # A port follows the slowest of the receivers that it reaches through plain switches.
        if not self._single_rate and (sibling := self._behind_a_port_of(hops, interval)):
            learned = self._learned(sibling.hop, interval)
            evidence = f"{_describe(sibling)}; it is an unconfigured bottleneck, and {learned}"
            yield Cause.SIBLING, sibling.hop, evidence
        places = [*sources, *(hop.label for hop in hops)]
        silence, who = max(self._times_held(NO_FEEDBACK, places, interval))
        if silence >= _SOME_SILENCE:
            evidence = f"{who} had no feedback for {percent(silence)} of the time"
            yield Cause.NO_FEEDBACK, None, f"{evidence}; {_describe(busiest)}"
        idle = self._time_delivered(interval) if self._spec.file else 0.0
        if idle >= _SOME_SILENCE and busiest.utilization >= _ALIKE * (1 - idle):
            evidence = f"every receiver had it for {percent(idle)} of the time"
            yield Cause.DELIVERED, busiest.hop, f"{evidence}; {_describe(busiest)}"
        if self._layers > 1:
            part = "all" if gets_all else percent(got_bps / sent_bps)
            evidence = f"{self._held(host, interval)} brought {part} of what was sent"
            yield Cause.LAYERS, busiest.hop, f"{evidence}; {_describe(busiest)}"
        yield Cause.UNUSED, busiest.hop, f"its busiest link {_describe(busiest)}"

    def _time_delivered(self, interval: Interval) -> float:
        """The part of the time in which a file's source had nothing left to send."""
        measures, spec = self._measures, self._spec
        ended_s, first_sent_s = interval.start_s, min(source.start for source in spec.sources)
        for host, stays in stays_of(spec.receivers).items():
            figures = measures.summary["sessions"][self._name]["receivers"].get(host, {})
            if (time_s := figures.get("file", {}).get("time_s")) is None:
                return 0.0
            ended_s = max(ended_s, max(stays[0].start, first_sent_s) + time_s)
        return max(0.0, interval.stop_s - ended_s) / interval.length_s

    def _times_held(
        self, limit: str, places: list[str], interval: Interval
    ) -> list[tuple[float, str]]:
        """For each place, the part of the time for which it named the limit."""
        return [(self._measures.time_held(self._name, p, limit, interval), p) for p in places]

    def _port_before(self, hop: Hop, interval: Interval) -> Hop:
        layout = self._measures.layout
        if hop.sender not in layout.topology.plain:
            return hop
        branches = self._measures.routes(interval).branches[self._name]
        hops = next(each for each in branches.values() if hop in each)
        before = reversed(hops[: hops.index(hop) + 1])
        return next(each for each in before if each.sender not in layout.topology.plain)

    def _behind_a_port_of(self, hops: Collection[Hop], interval: Interval) -> Load | None:
        tree = self._measures.routes(interval).trees[self._name]
        hidden = (hop for hop in tree if hop.sender in self._measures.layout.topology.plain)
        for load in (self._measures.load(hop, interval) for hop in hidden):
            is_beside = load.is_bottleneck and self._port_before(load.hop, interval) in hops
            if is_beside and load.hop not in hops and self._learned(load.hop, interval):
                return load
        return None

    def _learned(self, hop: Hop, interval: Interval) -> str:
        """What the nearest node before a link learned of it, if that mostly held its rate."""
        measures, layout = self._measures, self._measures.layout
        first = self._port_before(hop, interval)
        is_source = first.sender in layout.topology.hosts
        role, place = ("source", first.sender) if is_source else ("switch", first.label)
        if measures.time_held(self._name, place, BOTTLENECK, interval) < 0.5:
            return ""
        samples = zip(
            *measures.series.get(Key(role, self._name, place, "learned_bps"), ((), ())), strict=True
        )
        rates_bps = [bps for at, bps in samples if interval.start_s <= at <= interval.stop_s]
        return f"{place} learned {rate(fmean(rates_bps))} for it" if rates_bps else ""

    def _held(self, host: str, interval: Interval) -> str:
        at_end = self._measures.summary["sessions"][self._name]["receivers"][host]["layers"]
        layers = self._measures.mean(Key("receiver", self._name, host, "layers"), interval, at_end)
        return f"{layers:.2g} of {self._layers} layers"

    def _claims(self, hop: Hop, interval: Interval) -> list[Claim]:
        """The session's own, if it has one."""
        return [c for c in self._sharing.claims(hop, interval) if c[:2] == ("session", self._name)]

    def _takes_all(self, host: str, hop: Hop, interval: Interval) -> bool:
        session_bps = sum(claim.rate_bps for claim in self._claims(hop, interval))
        got_bps = self._sharing.received_through(hop, self._name, host, interval)
        return got_bps >= _ALIKE * session_bps

    def _competition(self, load: Load, interval: Interval) -> str:
        rivals = self._sharing.rivals(load.hop, self._name, interval)
        taken = sum(claim.rate_bps for claim in rivals) / max(1.0, load.capacity_bps)
        if taken < _RIVALS_MATTER:
            return ""
        who = rivals[0].name if len(rivals) == 1 else f"{len(rivals)} other flows or sessions"
        return f"; {who} took {percent(taken)}"

    def _tightest_in_tree(self, interval: Interval) -> Load | None:
        if interval not in self._tightest:
            measures = self._measures
            loads = (
                measures.load(hop, interval) for hop in measures.routes(interval).trees[self._name]
            )
            bottlenecks = [load for load in loads if load.is_bottleneck]
            bottlenecks.sort(key=lambda load: self._room_bps(load.hop, interval))
            used = (load for load in bottlenecks if self._claims(load.hop, interval))
            self._tightest[interval] = next(used, None)
        return self._tightest[interval]

    def _at_max_rate(self, sources: list[str], interval: Interval) -> bool:
        for source in sources:
            sent_bps = self._measures.rate_bps("source", self._name, source, interval)
            ceiling_bps = self._max_rate_bps(source, interval)
            if sent_bps and not _AT_CEILING <= sent_bps / ceiling_bps <= 1 / _AT_CEILING:
                return False
        return True

    def _max_rate_bps(self, source: str, interval: Interval) -> float:
        """As it stood halfway through. A live change is known only by its event's text."""
        ceiling_bps: float = self._session.params(source).max_rate
        for event in self._measures.tunings:
            if event["session"] == self._name and event["time_s"] <= sum(interval) / 2:
                ceiling_bps = _tuned_max_rate_bps(event["text"], source) or ceiling_bps
        return ceiling_bps
