"""A receiver: answers FCPs, counts what arrives, and joins the groups that its law chooses."""

import math
from collections.abc import Callable, Mapping
from random import Random
from typing import Final

from mypy_extensions import i64, mypyc_attr

from weircast.agents.content import Sink
from weircast.agents.rejections import Rejections
from weircast.agents.streams import Origin, Stream
from weircast.agents.upstream import Upstream
from weircast.node import BREAKER, LIMIT, MISSED_UPSTREAM, Reading, Role, reading
from weircast.packets import wire
from weircast.packets.rates import rate_to_field
from weircast.packets.stamps import ALL_SOURCES, Stamp, answer_to
from weircast.packets.trains import Train
from weircast.packets.wire import Control, Feedback, Kind
from weircast.packets.wrapping import elapsed_s
from weircast.paths.breaker import Breaker
from weircast.paths.limit import Timing
from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.histogram import Histogram
from weircast.runtime.log import NodeLog
from weircast.schemes.base import Context, Exchange, Queueing, Send, Subscribe
from weircast.schemes.checked import CheckedReceiver
from weircast.session import Session

_FCP: Final = Kind.FCP
_CONTROL_FRAME_BYTES: Final[int] = wire.CONTROL_FRAME_BYTES


@mypyc_attr(allow_interpreted_subclasses=True)
class ReceiverTransport:
    def join(self, group: int) -> None:
        """`group` counts from the session's first."""
        raise NotImplementedError

    def leave(self, group: int) -> None:
        raise NotImplementedError

    def send(self, source: int, packet: Control | Feedback) -> None:
        raise NotImplementedError


class Receiver:
    role: Role = "receiver"

    def __init__(
        self,
        name: str,
        address: int,
        session: Session,
        clock: Clock,
        random: Random,
        *,
        sink: Sink | None = None,
        on_layers: Callable[[Subscribe], None] = lambda change: None,
        excused_loss: float = 0.0,
    ) -> None:
        """Up to `excused_loss` does not slow the source, unless a queue comes with it."""
        self._excused_loss = excused_loss
        self.name = name
        self._origins: list[Origin] = []
        self._adopt(session)
        self.sink = sink
        self.layers = 0
        self.layer_changes = 0
        self.data_bytes = self.fcp_bytes = 0
        self.packets = 0
        self.lost = 0
        """A packet that comes late is taken off again."""
        self._most_lost = 0
        self._most_missed = 0
        self._hop_lost_bytes = 0.0
        self.duplicates = 0
        self.marked = 0
        self.feedback_sent = 0
        self.rejected = 0
        self.law_rejections = Rejections()
        self.stranger: tuple[int, int] | None = None
        """The sender and the session of the latest packet that was not meant for this one."""
        self.breaks = 0
        self.intake_bps = math.inf
        """The most that this machine can take, which its BCPs ask for."""
        self.delay_sum_s = 0.0
        self.latest_delay_s = 0.0
        self.delays: Final = Histogram()
        self.streams: dict[tuple[int, int], Stream] = {}
        """By source and layer, for the layers that it holds."""
        self._clock: Final = clock
        self._log = NodeLog(name, clock)
        self._context = Context(address, random, clock.now())
        self._on_layers = on_layers
        self._latest_stream: Stream | None = None
        self._law_alarm: Final = Alarm(clock, self._wake_law)
        self._breaker: Final = None if self._has_fcps else Breaker(float(self._params.reaction_s))
        self._is_broken = False
        self._return_alarm = Alarm(clock, self._return)

    @property
    def sessions(self) -> Mapping[str, Session]:
        return {self.session.name: self.session}

    @property
    def received_bytes(self) -> int:
        return self.data_bytes + self.fcp_bytes

    def start(self, transport: ReceiverTransport) -> None:
        self._transport = transport
        self._context.started = self._clock.now()
        session = self.session
        self.law = CheckedReceiver(session.scheme, self._params, self._context, session.sources)
        self._reads_data, self._reads_fcps = self.law.reads_data, self.law.reads_fcps
        for origin in self._origins:
            origin.upstream = None
        self._log(self.session.name, "joins")
        self._subscribe(1)
        self._law_alarm.set(self.law.wake_at())

    def stop(self) -> None:
        self._log(self.session.name, "leaves")
        self._subscribe(0)
        self._is_broken = False
        for alarm in (self._law_alarm, self._return_alarm):
            alarm.set(math.inf)

    def retune(self, session: Session) -> None:
        self._adopt(session)
        if self.layers:
            self.law.retune(self._params)
            self._law_alarm.set(self.law.wake_at())

    def receive_data(self, source: i64, train: Train, marked: bool, arrived: float) -> None:
        """Packets that came in order are counted in one step, unless the law must see each."""
        while train.count > 1:
            stream = self._stream_of(source, train)
            if stream and stream.next == train.sequence and not self._reads_data:
                break
            self._receive(source, train.part(0, 1), marked, arrived)
            train = train.part(1, train.count)
        self._receive(source, train, marked, arrived)

    def receive_fcp(
        self, source: int, fcp: Control, marked: bool = False, arrived: float | None = None
    ) -> None:
        """Call this in the order of arrival, after the data that came before the FCP."""
        origin, now = self._origin_of(source), self._clock.now()
        is_expected = self.layers > 0 and self._has_fcps and fcp.session == self._session_id
        if not (origin and is_expected and fcp.kind is _FCP):
            self.reject(source, fcp.session)
            return
        self.fcp_bytes += _CONTROL_FRAME_BYTES
        origin.fcp_at, active = now, 0
        for each in self._origins:
            active += now - each.fcp_at <= self._timing.timeout_s
        most_bps = self._max_rate_bps * (active if self._is_summed else 1)
        rate = rate_to_field(min(most_bps, self.intake_bps))
        bcp = answer_to(fcp, 0, self._desired_bytes, rate, 1, min(active, 0xFF), wire.CONFIRMED)
        answer: Control | None = bcp
        if stamp := Stamp.of(fcp):
            upstream = origin.upstream = origin.upstream or self._new_upstream()
            is_pooled = stamp.flags & ALL_SOURCES
            counted = self.data_bytes if is_pooled else origin.data_bytes
            lost_bytes = upstream.observe(
                stamp, counted, marked, now if arrived is None else arrived
            )
            self._hop_lost_bytes += lost_bytes / (active if is_pooled else 1)
            answer = upstream.answer(stamp, bcp, self._timing.period_s, now)
        if answer is not None:
            self._transport.send(source, answer)
        if self._reads_fcps:
            self._act(self.law.on_fcp(source, fcp, now))

    def request(self, source: int, body: bytes) -> None:
        """Ask something of the source's content."""
        if self.layers:
            self._transport.send(source, Feedback(self.session.id, body, Kind.REQUEST))

    def reject(self, sender: int, session_id: int) -> None:
        self.rejected += 1
        self.stranger = sender, session_id

    def readings(self) -> list[Reading]:
        self._most_lost = max(self._most_lost, self.lost)
        totals: dict[str, float] = {
            "received_bytes_total": self.received_bytes,
            "packets_total": self.packets,
            "lost_total": self._most_lost,
            "duplicates_total": self.duplicates,
            "marked_total": self.marked,
            "rejected_total": self.rejected,
            "delay_s_total": self.delay_sum_s,
        }
        if self.session.scheme.queueing is Queueing.METERED:
            totals[MISSED_UPSTREAM] = self._missed_upstream()
        return [reading(self.session.name, *each) for each in totals.items()] + self.gauges()

    def gauges(self) -> list[Reading]:
        """The readings, without the agent's own counters."""
        name, limit = self.session.name, BREAKER if self._is_broken else ""
        gauges = [reading(name, "layers", self.layers), reading(name, LIMIT, limit)]
        if self.layers:
            gauges += [reading(name, metric, value) for metric, value in self.law.status().items()]
        if self.sink:
            gauges += self.sink.readings(name)
        return gauges

    def _adopt(self, session: Session) -> None:
        self.session = session
        self._params = params = session.params(self.name)
        self._session_id: i64 = session.id
        self._origins = [self._origin_of(s) or Origin(s) for s in dict.fromkeys(session.sources)]
        self._has_fcps = session.scheme.exchange is not Exchange.NONE
        self._is_summed = session.scheme.exchange is Exchange.SUM
        if self._has_fcps:
            self._timing = Timing(params)
            self._max_rate_bps: float = params.max_rate
            self._desired_bytes: int = params.desired

    def _origin_of(self, source: int) -> Origin | None:
        for origin in self._origins:
            if origin.address == source:
                return origin
        return None

    def _stream_of(self, source: i64, train: Train) -> Stream | None:
        stream = self._latest_stream
        if stream is None or stream.origin.address != source or stream.layer != train.layer:
            stream = self._latest_stream = self.streams.get((source, train.layer))
        if stream is None or stream.epoch != train.epoch or train.session != self._session_id:
            return None
        return stream

    def _receive(self, source: i64, train: Train, marked: bool, arrived: float) -> None:
        """One packet, or several of which the first is next in its stream."""
        if (stream := self._stream_of(source, train)) is None:
            if train.session != self._session_id or not (origin := self._origin_of(source)):
                self.reject(source, train.session)
                return
            if not self._is_subscribed(train.layer):
                return
            stream = Stream(origin, train.layer, train.epoch, train.sequence)
            self._latest_stream = self.streams[source, train.layer] = stream
        count: int = train.count
        size: int = train.count * train.frame_bytes
        stream.origin.data_bytes += size
        self.data_bytes += size
        lost = stream.see(train.sequence, count)
        if lost is None:
            self.duplicates += 1
        else:
            self.latest_delay_s = delay_s = elapsed_s(train.sent_us, arrived)
            self.packets += count
            self.lost += lost
            self.marked += count if marked else 0
            self.delay_sum_s += count * delay_s
            self.delays.add(delay_s, count)
            if self.sink is not None:
                self.sink.accept(source, train, arrived)
            if (
                self._breaker is not None
                and self.layers == 1
                and (pause_s := self._breaker.pause_s(source, count, lost, delay_s, arrived))
            ):
                self._break(pause_s)
                return
        if self._reads_data:
            try:
                actions = self.law.on_data(source, train.first, marked, arrived)
            except wire.WireError as error:
                self.law_rejections.add(error)
                self.rejected += 1
            else:
                self._act(actions)

    def _missed_upstream(self) -> int:
        hop_lost = max(0, round(self._hop_lost_bytes * self.packets / max(1, self.data_bytes)))
        self._most_missed = max(self._most_missed, self._most_lost - hop_lost)
        return self._most_missed

    def _break(self, pause_s: float) -> None:
        reason = f"its lowest layer alone overloads the path, so it stays out for {pause_s:g} s"
        self._log(self.session.name, reason)
        self.stop()
        self.breaks += 1
        self._is_broken = True
        self._on_layers(Subscribe(0, reason))
        self._return_alarm.set(self._clock.now() + pause_s)

    def _return(self) -> None:
        self._is_broken = False
        self.start(self._transport)
        self._on_layers(Subscribe(1, "tries the path again"))

    def _new_upstream(self) -> Upstream:
        address, random = self._context.address, self._context.random
        return Upstream(
            address, self._params, random, summed=self._is_summed, excused_loss=self._excused_loss
        )

    def _is_subscribed(self, layer: int) -> bool:
        in_group: int = self._params.layers_in_group
        return layer < self.layers * in_group

    def _wake_law(self) -> None:
        self._act(self.law.on_timer(self._clock.now()))

    def _act(self, actions: list[Subscribe | Send]) -> None:
        for action in actions:
            if isinstance(action, Send):
                self.feedback_sent += 1
                self._transport.send(action.source, Feedback(self.session.id, action.body))
            elif action.layers != self.layers:
                change = f"goes from {self.layers} to {action.layers} layers: {action.reason}"
                self._log(self.session.name, change)
                self._subscribe(action.layers)
                self.layer_changes += 1
                self._on_layers(action)
        self._law_alarm.set(self.law.wake_at())

    def _subscribe(self, layers: int) -> None:
        for group in range(self.layers, layers):
            self._transport.join(group)
        for group in reversed(range(layers, self.layers)):
            self._transport.leave(group)
        self.layers = layers
        if self._breaker:
            self._breaker.forget()
        # What a layer sends while this receiver is out of it is not loss.
        self._latest_stream = None
        self.streams = {
            key: stream for key, stream in self.streams.items() if self._is_subscribed(key[1])
        }
