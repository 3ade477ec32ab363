"""Control laws. The names exported here are public: docs/extending.md describes them."""

from weircast.packets.wire import WireError
from weircast.schemes.base import (
    Context,
    Exchange,
    HopLaw,
    Queueing,
    ReceiverLaw,
    Report,
    Round,
    Scheme,
    Send,
    SourceLaw,
    Subscribe,
)
from weircast.schemes.hop import HopParams, hop_by_hop
from weircast.schemes.params import ExchangeParams, Params, derived

__all__ = [
    "Context",
    "Exchange",
    "ExchangeParams",
    "HopLaw",
    "HopParams",
    "Params",
    "Queueing",
    "ReceiverLaw",
    "Report",
    "Round",
    "Scheme",
    "Send",
    "SourceLaw",
    "Subscribe",
    "WireError",
    "derived",
    "hop_by_hop",
]
