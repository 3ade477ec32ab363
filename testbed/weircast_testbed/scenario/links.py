"""A link as a scenario gives it, and each of its two directions."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from weircast.config.fields import Name, lower
from weircast.config.units import Fraction, Number, Rate, Time, format_fraction
from weircast.config.validation import Model
from weircast.dataplane.egress import Egress, QueueLimit, default_queue_bytes
from weircast.dataplane.red import Red
from weircast.runtime.records import record
from weircast_testbed.scenario.trace import Trace

_PORT_SPEEDS_BPS = (100e6, 1e9, 10e9, 30e9)
_FIELDS = {"rate": "rate_bps", "delay": "delay_s"}


class Hop(NamedTuple):
    """One direction of a link."""

    sender: str
    receiver: str

    @property
    def label(self) -> str:
        return f"{self.sender}>{self.receiver}"

    @property
    def reverse(self) -> "Hop":
        return record(Hop, (self.receiver, self.sender))


def _path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError("must be the path of a file")
    return text


TracePath = Annotated[str, AfterValidator(_path)]
Aqm = Annotated[Literal["droptail", "red", "fq_codel"], BeforeValidator(lower)]
BurstLength = Annotated[Number, Field(ge=1, le=1e6)]


class Back(Model):
    """What differs on the way from `to` to `from`."""

    rate: Rate | None = None
    trace: TracePath | None = None
    queue: QueueLimit | None = None
    aqm: Aqm | None = None
    red: Red | None = None
    delay: Time | None = None
    jitter: Time | None = None
    loss: Fraction | None = None
    loss_burst: BurstLength | None = None
    control_loss: Fraction | None = None

    @model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        if self.rate and self.trace:
            raise ValueError("takes a rate or a trace, not both")
        return self


class Link(Egress):
    """Full duplex, and the same both ways but for `back`."""

    rate: Rate | None = None  # type: ignore[assignment]
    a: Name = Field(alias="from")
    b: Name = Field(alias="to")
    aqm: Aqm = "droptail"  # type: ignore[assignment]
    """fq_codel holds only on the way out of a plain switch, or before a trace."""
    delay: Time = 0.0
    """One way."""
    jitter: Time | None = None
    """Each packet's delay is up to this much shorter or longer. Packets keep their order."""
    loss: Fraction = 0.0
    control_loss: Fraction = 0.0
    """Further loss, of FCPs, BCPs and IGMP alone."""
    loss_burst: BurstLength | None = None
    """The mean length of a run of losses. Without it, losses are independent."""
    trace: TracePath | None = None
    """A file in Mahimahi's format, in place of `rate`."""
    back: Back | None = None

    @model_validator(mode="after")
    def _is_whole_both_ways(self) -> Self:
        if bool(self.rate) == bool(self.trace):
            raise ValueError(f"needs a rate or a trace{', not both' if self.rate else ''}")
        back = self.back
        if back and back.red and (back.aqm or self.aqm) != "red":
            raise ValueError("has settings for red in back, but lacks aqm: red")
        has_own_speed = back and (back.rate or back.trace)
        if back and has_own_speed and not (back.queue or "queue" in self.model_fields_set):
            back = back.model_copy(update={"queue": default_queue_bytes(back.rate)})
            return self.model_copy(update={"back": back})
        return self

    def with_files_in(self, folder: Path) -> Self:
        def anchored(part: Any, **changes: object) -> Any:
            if part and part.trace:
                changes["trace"] = str((folder / part.trace).absolute())
            return part.model_copy(update=changes) if changes else part

        link: Self = anchored(self, back=anchored(self.back)) if self.back else anchored(self)
        return link

    def directions(self) -> dict[Hop, "Link"]:
        """The settings that hold each way."""
        back, hop = self, Hop(self.a, self.b)
        if self.back:
            changes = {key: value for key, value in self.back if value is not None}
            if self.back.rate or self.back.trace:
                changes = {"rate": None, "trace": None} | changes
            back = self.model_copy(update=changes)
        return {hop: self, hop.reverse: back}


class LinkState(NamedTuple):
    """What may change on a hop while a scenario runs."""

    rate_bps: float
    """Of a trace, its mean."""
    loss: float
    control_loss: float
    up: bool = True
    loss_burst: float | None = None
    delay_s: float = 0.0
    jitter_s: float = 0.0

    def changed(self, changes: dict[str, Any]) -> "LinkState":
        """By the keys of an event."""
        return self._replace(**{_FIELDS.get(key, key): new for key, new in changes.items()})

    def loss_chances(self) -> tuple[float, float]:
        """After a packet that passed, and after one that was lost: Gilbert's two states."""
        loss = self.loss if self.up else 1.0
        if self.loss_burst is None or loss in (0, 1):
            return loss, loss
        return loss / (1 - loss) / self.loss_burst, 1 - 1 / self.loss_burst


def burst_problem(loss: float, loss_burst: float | None) -> str | None:
    """Runs of loss lie at least one packet apart, so short ones cannot add up to a high loss."""
    if loss_burst and loss_burst / (loss_burst + 1) < loss < 1:
        least = f"{loss / (1 - loss):.3g}"
        return f"a loss of {format_fraction(loss)} needs a loss_burst of at least {least}"
    return None


class Way(NamedTuple):
    """One direction of a link, as it starts."""

    speed: float | Trace
    queue: int
    red: Red | None
    delay: float
    jitter: float
    loss: float
    loss_burst: float | None
    control_loss: float
    hidden: bool
    """Whether its rate and queue are known to no node: it follows a trace or a plain switch."""
    fq_codel: bool

    @property
    def trace(self) -> Trace | None:
        return self.speed if isinstance(self.speed, Trace) else None

    @property
    def rate(self) -> float:
        return self.speed.mean_bps if isinstance(self.speed, Trace) else self.speed

    @property
    def peak_bps(self) -> float:
        return self.trace.peak_bps if self.trace else self.rate

    @property
    def port_bps(self) -> float:
        """What its sender is told. A trace lies behind an Ethernet port, as a modem would."""
        if not self.trace:
            return self.rate
        fast_enough = (speed for speed in _PORT_SPEEDS_BPS if speed >= 2 * self.peak_bps)
        return next(fast_enough, _PORT_SPEEDS_BPS[-1])

    @property
    def state(self) -> LinkState:
        return LinkState(
            self.rate, self.loss, self.control_loss, True, self.loss_burst, self.delay, self.jitter
        )
