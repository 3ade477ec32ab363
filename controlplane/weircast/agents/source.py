"""A source: sends FCPs and paced data at the rates that its law gives."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from random import Random
from typing import Final

from mypy_extensions import mypyc_attr

from weircast.agents.content import Content, Filler, payload_bytes
from weircast.agents.pacer import Pacer
from weircast.agents.rejections import Rejections
from weircast.config.units import format_rate, rounded
from weircast.node import LIMIT, Reading, Role, limit_text
from weircast.packets import wire
from weircast.packets.trains import Train
from weircast.packets.wire import U32, Control, Data, Feedback, Kind, Packet
from weircast.packets.wrapping import distance, timestamp_us
from weircast.paths.limit import PortLimit, Timing, is_held_by
from weircast.paths.slowest import Latest, PathReport, Slowest, Verdict
from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.log import NodeLog
from weircast.schemes.base import Context, Exchange
from weircast.schemes.checked import CheckedSource
from weircast.session import Session

MAX_BURST_PACKETS: Final = 128
"""The most that leave before other work gets a turn."""
_LEAST_REST_S, _MOST_REST_S, _REST_PART = 0.002, 0.02, 0.02
"""How soon content that had nothing is asked again: this part of the time since it had some."""
_NEARLY = 0.99


@mypyc_attr(allow_interpreted_subclasses=True)
class SourceTransport:
    def send_data(self, group: int, train: Train) -> None:
        """`group` counts from the session's first."""
        raise NotImplementedError

    def send_fcp(self, fcp: Control) -> None:
        raise NotImplementedError


class _Sequence:
    def __init__(self, first: int) -> None:
        self.next = first


class Source:
    role: Role = "source"

    def __init__(
        self,
        name: str,
        address: int,
        session: Session,
        clock: Clock,
        random: Random,
        *,
        link_bps: float = math.inf,
        content: Content | None = None,
        catch_up_s: float = 0.03,
        tick_s: float = 0.0,
        on_request: Callable[[int, bytes], None] | None = None,
    ) -> None:
        """Packets that are due within `tick_s` of each other leave together.

        `on_request` gets what a receiver asks of the content, and may raise WireError.
        """
        self._on_request = on_request
        self.name = name
        self._adopt(session)
        self.link_bps = link_bps
        self.running = False
        self.sent_bytes = 0
        self.data_bytes = 0
        self.rounds = 0
        self.late_rounds = 0
        self.rejected = 0
        self.law_rejections = Rejections()
        self._clock, self._tick_s = clock, tick_s
        self._log = NodeLog(name, clock)
        self._content = content or Filler(self._params.layers_in_group)
        self._context = Context(address, random, clock.now())
        self._epoch = random.getrandbits(16)
        self._sequences: dict[int, _Sequence] = {}
        self._round = self._answered = random.getrandbits(32)
        self._is_unheard = False
        self._path = PortLimit()
        self._fcp_sent_us = 0
        self._sent_at = clock.now()
        groups = range(self._params.groups)
        self._pacers = [Pacer(catch_up_s, random.random()) for _ in groups]
        self._data_alarms = [Alarm(clock, partial(self._send_data, group)) for group in groups]
        self._fcp_alarm = Alarm(clock, self._send_fcp)
        self._law_alarm = Alarm(clock, self._wake_law)

    @property
    def sessions(self) -> Mapping[str, Session]:
        return {self.session.name: self.session}

    @property
    def forgone_s(self) -> float:
        """Sending time lost because the machine was late."""
        return max(pacer.forgone_s for pacer in self._pacers)

    @property
    def shortfall(self) -> float:
        """How many times faster the machine would have had to send, at worst."""
        return max(pacer.shortfall for pacer in self._pacers)

    @property
    def allowed_bps(self) -> float:
        return sum([pacer.rate_bps for pacer in self._pacers])

    @property
    def limit(self) -> str:
        at_learned = is_held_by(self._path.learned_bps, self.allowed_bps, self._configured_bps())
        return limit_text(
            no_feedback=self._is_unheard,
            at_min_rate=self.allowed_bps <= self._params.min_rate and not at_learned,
            at_learned=at_learned,
        )

    @property
    def followed(self) -> int | None:
        """The address of the child whose feedback sets the rate, unless a setting does."""
        if not (self.running and self._slowest.bcp):
            return None
        is_free = self.allowed_bps < _NEARLY * self._configured_bps()
        return self._slowest.child if is_free and self._slowest.is_fresh(self._latest()) else None

    def start(self, transport: SourceTransport) -> None:
        now = self._context.started = self._fcp_due = self._clock.now()
        self.transport = transport
        self._path = PortLimit(self._params.first_rate_bps if self._has_fcps else math.inf)
        self._slowest = Slowest(summed=self._is_summed)
        self._set_ceiling()
        self.law = CheckedSource(self.session.scheme, self._params, self._context)
        self._lags, self._extends = self.law.lags, self.law.extends
        self.running = True
        if self._has_fcps:
            self._fcp_alarm.set(now)
        self._follow_law(now)
        self._log(self.session.name, f"starts at {format_rate(rounded(self.allowed_bps))}")

    def stop(self) -> None:
        self._log(self.session.name, "stops")
        self.running = False
        for alarm in (*self._data_alarms, self._fcp_alarm, self._law_alarm):
            alarm.set(math.inf)
        for pacer in self._pacers:
            pacer.set_rate(0, self._packet_bytes, self._clock.now())

    def retune(self, session: Session) -> None:
        self._adopt(session)
        if self.running:
            self._set_ceiling()
            self.law.retune(session.scheme, self._params)
            self._follow_law(self._clock.now())

    def receive(self, sender: int, packet: Packet) -> None:
        """Take a BCP, feedback or a request."""
        if not self.running:
            return
        now = self._clock.now()
        try:
            if packet.session != self.session.id or isinstance(packet, Data):
                raise wire.WireError("not for this source")
            if isinstance(packet, Control):
                self._receive_bcp(sender, packet, now)
            elif packet.kind is Kind.FEEDBACK:
                self._receive_feedback(sender, packet, now)
            elif self._on_request:
                self._on_request(sender, packet.body)
            else:
                raise wire.WireError("a request, and its content takes none")
        except wire.WireError:
            self.rejected += 1
        self._follow_law(now)

    def readings(self) -> Iterator[Reading]:
        values: dict[str, float | str] = {
            "sent_bytes_total": self.sent_bytes,
            "rejected_total": self.rejected,
        }
        if self.running:
            values["allowed_bps"] = self.allowed_bps
            values |= self.law.status()
            if self._path.learned_bps < math.inf:
                values["learned_bps"] = self._path.learned_bps
        values[LIMIT] = self.limit if self.running else ""
        return (Reading(self.session.name, *item) for item in values.items())

    def _adopt(self, session: Session) -> None:
        self.session = session
        self._params = params = session.params(self.name)
        self.is_ecn_capable = bool(params.ecn_capable)
        self._session_id = session.id
        self._packet_bytes: int = params.packet_size
        self._room_bytes = payload_bytes(session)
        self._has_fcps = session.scheme.exchange is not Exchange.NONE
        self._is_summed = session.scheme.exchange is Exchange.SUM
        if self._has_fcps:
            self._timing = Timing(params)

    def _receive_feedback(self, sender: int, feedback: Feedback, now: float) -> None:
        try:
            self.law.on_feedback(sender, feedback.body, now)
        except wire.WireError as error:
            self.law_rejections.add(error)
            self.rejected += 1

    def _receive_bcp(self, sender: int, bcp: Control, now: float) -> None:
        if bcp.kind is not Kind.BCP or not self._has_fcps:
            raise wire.WireError("not a BCP that this source asked for")
        if bcp.target_bytes == 0:
            return  # a summing switch that has yet to hear from any receiver
        latest = self._latest()
        verdict = self._slowest.hear(sender, bcp, latest, timestamp_us(now))
        if verdict is Verdict.STALE:
            raise wire.WireError("a late or repeated BCP")
        if verdict is Verdict.COUNTS:
            self._follow_path(now)
            self._set_ceiling()
            if distance(self._answered, bcp.round) > 0:
                self._answered = bcp.round
                self.law.on_bcp(bcp, latest.age(bcp.round), now)

    def _follow_path(self, now: float) -> None:
        report, bcp = self._slowest.report(), self._slowest.bcp
        if report and bcp and self._is_summed:
            # A summed BCP's rate is for all the sources together.
            report = PathReport(report.round, report.limit_bps / max(1, bcp.sources))
        self._path.follow(self._round, report, self.allowed_bps, self._timing, now)

    def _latest(self) -> Latest:
        period_us = round(1e6 * self._timing.period_s)
        return Latest(self._round, self._fcp_sent_us, period_us, self._timing.timeout_rounds)

    def _configured_bps(self) -> float:
        ceiling_bps: float = min(self.link_bps, self._params.max_rate)
        if self._has_fcps:
            ceiling_bps -= wire.CONTROL_FRAME_BYTES * 8 / self._timing.period_s
        return ceiling_bps

    def _set_ceiling(self) -> None:
        configured_bps: float = max(self._params.min_rate, self._configured_bps())
        # Not even min_rate may overload a path.
        path = self._path
        self._context.ceiling_bps = min(configured_bps, path.learned_bps, path.breaker_bps)

    def _send_fcp(self) -> None:
        now, period_s = self._clock.now(), self._timing.period_s
        missed = max(0, int((now - self._fcp_due) / period_s))
        self.rounds += 1 + missed
        self.late_rounds += missed
        self._fcp_due += (1 + missed) * period_s
        self._fcp_alarm.set(self._fcp_due)
        self._follow_path(now)
        self._set_ceiling()
        self.law.on_period(now)
        self._round = (self._round + 1) & U32
        self._fcp_sent_us = timestamp_us(self._clock.now())
        fcp = Control(Kind.FCP, self.session.id, self._round, self._fcp_sent_us)
        self.transport.send_fcp(self._slowest.stamp(self.data_bytes, self._latest()).into(fcp))
        self.sent_bytes += wire.CONTROL_FRAME_BYTES
        self._follow_law(now)

    def _wake_law(self) -> None:
        now = max(self._clock.now(), self.law.wake_at())
        self._set_ceiling()
        self.law.on_timer(now)
        self._follow_law(now)

    def _follow_law(self, now: float) -> None:
        """Pace at the law's rates. The ceiling takes from the highest groups first."""
        left_bps = min(self._context.ceiling_bps, self._path.ramp_bps)
        for group, wanted_bps in enumerate(self.law.rates_bps()):
            pacer, rate_bps = self._pacers[group], min(wanted_bps, left_bps)
            left_bps -= rate_bps
            if rate_bps != pacer.rate_bps:
                pacer.set_rate(rate_bps, self._packet_bytes, now)
                self._data_alarms[group].set(pacer.due)
        self._law_alarm.set(self.law.wake_at())
        if self._is_unheard != (self._path.is_silent or self.law.backed_off()):
            self._is_unheard = not self._is_unheard
            news = (
                "backs off: no feedback is coming" if self._is_unheard else "hears feedback again"
            )
            self._log(self.session.name, news)

    def _send_data(self, group: int) -> None:
        pacer, packet_bytes = self._pacers[group], self._packet_bytes
        now = max(self._clock.now(), pacer.due)
        pacer.wake(now)
        left, pause_s = MAX_BURST_PACKETS, self._tick_s
        while left and pacer.due <= now:
            turns = pacer.turns(packet_bytes, now)
            most = 1 if self._lags or self._extends else min(left, turns)
            layer, payloads = self._content.take(group, self._room_bytes, most)
            if not payloads:
                pacer.spend(turns * packet_bytes)
                rest_s = _REST_PART * (now - self._sent_at)
                pause_s = min(max(rest_s, _LEAST_REST_S), _MOST_REST_S)
                break
            train = self._train(group + layer, payloads, now)
            self.transport.send_data(group, train)
            self._sent_at = now
            sent_bytes = train.count * train.frame_bytes
            self.sent_bytes += sent_bytes
            self.data_bytes += sent_bytes
            pacer.spend(sent_bytes, self.law.lag(group) if self._lags else 0.0)
            left -= train.count
        self._data_alarms[group].set(max(pacer.due, now + pause_s) if left else pacer.due)

    def _train(self, layer: int, payloads: Sequence[bytes], now: float) -> Train:
        if (sequence := self._sequences.get(layer)) is None:
            sequence = self._sequences[layer] = _Sequence(self._context.random.getrandbits(32))
        first, sent_us = sequence.next, timestamp_us(now)
        extension = self.law.extension(layer, first, now) if self._extends else b""
        train = Train(self._session_id, first, sent_us, layer, self._epoch, extension, payloads)
        sequence.next = (first + train.count) & U32
        return train
