"""The receiver: its feedback (sections 2.2 and 2.3), joins (2.4) and leaves (2.5)."""

from weircast.packets.wire import Data
from weircast.schemes.base import Actions, Context, ReceiverLaw, Send, Status, Subscribe
from weircast.schemes.gmcc.joining import JoinEvidence
from weircast.schemes.gmcc.leaving import fits, reason_to_leave
from weircast.schemes.gmcc.losses import Epoch
from weircast.schemes.gmcc.packets import NOBODY, Message, Notice, Signal
from weircast.schemes.gmcc.params import GmccParams
from weircast.schemes.gmcc.stream import Stream


class GmccReceiver(ReceiverLaw):
    params: GmccParams

    def __init__(self, params: GmccParams, context: Context) -> None:
        super().__init__(params, context)
        self._layers = 1
        self._source_epoch: int | None = None
        self._streams: dict[int, Stream] = {}
        self._evidence = JoinEvidence()
        self._beat_at = context.started
        self._beat_share = context.random.random()
        """How much of `heartbeat` passes before the next beat. Chance keeps receivers apart."""

    def on_data(self, source: int, packet: Data, marked: bool, now: float) -> Actions:
        if packet.layer >= self._layers:
            return ()
        stream = self._streams.get(packet.layer) if packet.epoch == self._source_epoch else None
        is_known = stream is not None and packet.extension == stream.extension
        notice = stream.notice if stream and is_known else Notice.decode(packet.extension)
        stream = stream or self._open(packet, notice, now)
        cr_updated = notice.cr_updates != stream.notice.cr_updates
        stream.extension, stream.notice, stream.heard_at = packet.extension, notice, now
        epoch = stream.losses.see(
            packet.sequence, packet.frame_bytes, notice, self.params.loss_after, now
        )
        actions: list[Subscribe | Send] = []
        if now >= self._beat_at + self._beat_share * self.params.heartbeat:
            actions += self._beat(source, now)
        if epoch or cr_updated:
            if cr_updated:
                stream.attenuation.cr_epochs_since_own += 1
                stream.epochs_since_cr = 0
            # All at once, so that a layer which has almost stopped does not keep its old mean.
            for each in self._streams.values():
                each.sample_rate(self.params.samples * self._layers)
            if epoch:
                actions += self._on_loss(source, packet, epoch)
            reason = self._reason_to_join(packet, epoch, cr_updated, now)
            if notice.settled:  # the first exceptional case
                actions += self._change_layers(source, reason)
        return actions

    def status(self) -> Status:
        return {
            f"taf_{layer}": stream.attenuation.tafs.estimate.mean
            for layer, stream in self._streams.items()
        }

    def _open(self, packet: Data, notice: Notice, now: float) -> Stream:
        if packet.epoch != self._source_epoch:
            self._source_epoch, self._streams, self._evidence = packet.epoch, {}, JoinEvidence()
            self._beat_at = now  # or a source's first packet would draw every receiver's heartbeat
        stream = self._streams[packet.layer] = Stream(self.context.address, packet, notice, now)
        return stream

    def _beat(self, source: int, now: float) -> Actions:
        """Speak for each layer that this receiver keeps, that nobody keeps, or that is silent."""
        needless = {
            layer
            for layer, stream in self._streams.items()
            if stream.heard_at > self._beat_at
            and stream.notice.keeper not in (NOBODY, self.context.address)
        }
        self._beat_at, self._beat_share = now, self.context.random.uniform(0.5, 1)
        return [
            Send(source, Message(Signal.HEARTBEAT, layer).encode())
            for layer in range(self._layers)
            if layer not in needless
        ]

    def _on_loss(self, source: int, packet: Data, epoch: Epoch) -> Actions:
        stream = self._streams[packet.layer]
        notice, attenuation = stream.notice, stream.attenuation
        attenuation.add(epoch.itaf, epoch.at, _gap_s(packet, notice), self.params)
        stream.samples_since_change += 1
        stream.epochs_since_cr += 1
        taf = attenuation.tafs.estimate
        if (
            notice.cr_taf is None
            or notice.keeper == self.context.address
            or (
                stream.rivals_cr(self.params) and not fits(packet.layer, self._streams, self.params)
            )
        ):
            indication = Message(Signal.CONGESTION, packet.layer, packet.sent_us, taf)
            return [Send(source, indication.encode())]
        return ()

    def _reason_to_join(
        self, packet: Data, epoch: Epoch | None, cr_updated: bool, now: float
    ) -> str | None:
        if packet.layer != self._layers - 1:
            return None
        stream, evidence, params = self._streams[packet.layer], self._evidence, self.params
        notice, attenuation = stream.notice, stream.attenuation
        reasons = []
        if epoch:
            reasons.append(evidence.compare_taf(attenuation.tafs, notice.cr_taf, params))
        if cr_updated and notice.cr_taf is not None:
            own = attenuation.hypothetical(now, _gap_s(packet, notice), params)
            reasons.append(evidence.compare_hypothetical(own, notice.cr_taf, params))
        if epoch and notice.active_layers > self._layers:
            reasons.append(evidence.compare_shifting(epoch, params))
        return next(filter(None, reasons), None)

    def _change_layers(self, source: int, reason_to_join: str | None) -> Actions:
        streams, params, top = self._streams, self.params, self._layers - 1
        if any(stream.is_confined(params) for stream in streams.values()):  # the second case
            if params.is_revised:
                self._evidence = JoinEvidence()  # or a moment's respite would let it join
        elif reason_to_join and self._layers < params.layers:
            self._restart_counts()
            request = Message(Signal.HEARTBEAT, top + 1)
            return self._subscribe(top + 2, reason_to_join), Send(source, request.encode())
        if len(streams) == self._layers and (reason := reason_to_leave(streams, params)):
            del streams[top]
            if params.is_revised:
                self._restart_counts()  # or the statistics of the old load would shed another
            farewell = Message(Signal.FAREWELL, top)
            return self._subscribe(top, reason), Send(source, farewell.encode())
        return ()

    def _restart_counts(self) -> None:
        for stream in self._streams.values():
            stream.samples_since_change = 0

    def _subscribe(self, layers: int, reason: str) -> Subscribe:
        self._layers, self._evidence = layers, JoinEvidence()
        return Subscribe(layers, reason)


def _gap_s(packet: Data, notice: Notice) -> float:
    return 8 * packet.frame_bytes / notice.rate_bps
