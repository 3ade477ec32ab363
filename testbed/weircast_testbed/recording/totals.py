"""Every counter of an experiment at one moment."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from weircast.agents.receiver import Receiver
from weircast_testbed.ledger import Losses
from weircast_testbed.network import Reason
from weircast_testbed.scenario.links import Hop


class HopTotals(NamedTuple):
    sent_bytes: int
    queue_byte_seconds: float
    capacity_bits: float


class ReceiverTotals(NamedTuple):
    received_bytes: int
    data_bytes: int
    packets: int
    lost: int
    thinned: int
    duplicates: int
    marked: int
    layer_changes: int
    feedback_sent: int
    rejected: int
    """By its law."""

    @classmethod
    def of(cls, receiver: Receiver, losses: Losses) -> "ReceiverTotals":
        return cls(
            receiver.received_bytes,
            receiver.data_bytes,
            receiver.packets,
            *losses,
            receiver.duplicates,
            receiver.marked,
            receiver.layer_changes,
            receiver.feedback_sent,
            receiver.law_rejections.count,
        )


@dataclass
class Totals:
    """The summary is the difference of two of these."""

    time_s: float
    hops: dict[Hop, HopTotals]
    drops: Counter[tuple[Hop, Reason]]
    sources: list[tuple[int, int, int]]
    """The bytes sent, those of data, and the packets that the law rejected."""
    receivers: list[ReceiverTotals]
    flows: dict[str, list[int]]
    peaks: dict[Hop, int]
    """The deepest queue since the totals before."""
