"""The parameters of SPID and SPI. Pinned gains that would be unstable are refused."""

from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, PlainSerializer, WithJsonSchema, model_validator

from weircast.config.units import (
    Duration,
    Rate,
    Size,
    format_duration,
    format_rate,
    parse_rate,
    rounded,
)
from weircast.schemes.params import ExchangeParams, PathFacts, derived
from weircast.schemes.spid.gains import (
    MAX_RTT_PERIODS,
    Gains,
    Loop,
    from_epsilon,
    whole_periods,
)
from weircast.schemes.spid.stability import largest_pole, unstable_case

AUTO = "auto"
_ECHO_FRAME_BITS = 8 * 50
_LARGEST_GAIN = 1e6


def parse_gain(value: object) -> float:
    """A decimal, or a ratio such as the papers' -1/600."""
    numerator, slash, denominator = str(value).partition("/")
    try:
        gain = float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{value!r} is not a number such as 0.05 or 1/20") from None
    if not abs(gain) <= _LARGEST_GAIN:
        raise ValueError(f"{value!r} must be within {_LARGEST_GAIN:,.0f} of zero")
    return gain


def parse_epsilon(value: object) -> float:
    epsilon = parse_gain(value)
    if not 0 < epsilon < 1:
        raise ValueError(f"{value!r} must be between 0 and 1")
    return epsilon


def _parse_history(value: object) -> tuple[float, ...]:
    words = str(value).strip("[] ").replace(", ", " ").split()
    if len(words) > MAX_RTT_PERIODS:
        raise ValueError(f"must have at most {MAX_RTT_PERIODS} numbers")
    return tuple(map(parse_gain, words))


def _parse_mu(value: object) -> float:
    mu_bps = parse_rate(value)
    if not 0 <= mu_bps <= 1e15:
        raise ValueError(f"{value!r} must be from 0bit to 1000Tbit")
    return mu_bps


def _or_auto(parse: Callable[[object], object]) -> BeforeValidator:
    return BeforeValidator(lambda text: None if str(text).strip().lower() == AUTO else parse(text))


def _shown(show: Callable[[Any], str]) -> PlainSerializer:
    return PlainSerializer(lambda value: AUTO if value is None else show(value))


_TEXT = WithJsonSchema({"type": ["string", "number"], "examples": [AUTO]})
Gain = Annotated[float | None, _or_auto(parse_gain), _shown(repr), _TEXT]
Epsilon = Annotated[float | None, _or_auto(parse_epsilon), _shown(repr), _TEXT]
Mu = Annotated[float | None, _or_auto(_parse_mu), _shown(format_rate), _TEXT]
History = Annotated[
    tuple[float, ...] | None,
    _or_auto(_parse_history),
    _shown(lambda b: " ".join(map(repr, b))),
    _TEXT,
]


def _receivers(path: PathFacts) -> int:
    return len(path.receiver_rtts) or 1


def _fair_share_bps(p: Any) -> float:
    return float(min(p.path.bottleneck / (p.path.sessions * p.path.sources), p.max_rate))


def _default_desired(p: Any) -> int:
    """One full queue absorbs the targets of all the empty ones, so their sum must lose nothing."""
    wanted_bytes = max(2 * p.packet_size, p.path.share_bps * (p.path.rtt + p.period) / 16)
    room_bytes = min(p.path.queue / 2, p.path.red_min * 3 / 4)
    return max(1, round(min(wanted_bytes, room_bytes / _receivers(p.path))))


def _default_echo_interval(p: Any) -> float:
    """All the echoes together take no more than 5% of the bottleneck, on its way back."""
    echo_bits = _ECHO_FRAME_BITS * _receivers(p.path) * p.path.sources * p.path.sessions
    return rounded(max(25 * p.period, echo_bits / (0.05 * p.path.bottleneck)), 2)


class SpiParams(ExchangeParams):
    uniform = ExchangeParams.uniform | {"echo_interval", "epsilon", "a", "b", "c"}
    derivative: ClassVar[bool] = False

    min_rate: Rate = derived(lambda p: max(1e3, rounded(_fair_share_bps(p) / 50)))
    """The least data that a source sends."""
    desired: Size = derived(_default_desired)
    """The queue depth that a receiver asks for."""
    initial_rate: Rate = derived(lambda p: max(1e3, rounded(_fair_share_bps(p) / 2)))
    """What a source sends until every branch has answered."""
    echo_interval: Duration = derived(_default_echo_interval)
    """The time between a receiver's echoes, from which a source learns its round trip."""
    mu: Mu = None
    """The law's constant term. `auto` follows the bottleneck, so queues meet their targets."""
    epsilon: Epsilon = None
    """Pins the gains to the papers' formulas at this value, whatever the number of sources."""
    a: Gain = None
    """Pins the proportional gain. The other gains are then zero unless given."""
    b: History = None
    """Pins the gains of past rates, latest first, with spaces between."""

    def pinned_gains(self, loop: Loop) -> Gains | None:
        if self.epsilon is not None:
            return from_epsilon(loop, self.epsilon, self.derivative)
        if self.a is not None:
            return Gains(self.a, self.b or (), getattr(self, "c", None) or 0.0)
        return None

    @model_validator(mode="after")
    def _loop_is_stable(self) -> Self:
        path = self.path
        if path.rtt > MAX_RTT_PERIODS * self.period:
            raise ValueError(
                f"period is too short: the longest round trip, {format_duration(rounded(path.rtt))}"
                f", may span at most {MAX_RTT_PERIODS} periods"
            )
        given = [name for name in "abc" if getattr(self, name, None) is not None]
        if given and self.epsilon is not None:
            raise ValueError(f"epsilon and {given[0]} cannot both be pinned; set one to {AUTO}")
        if given and self.a is None:
            raise ValueError(f"{given[0]} can be pinned only together with a")
        rtts = Counter(whole_periods(rtt, self.period) for rtt in path.receiver_rtts or [path.rtt])
        loop = Loop.of(rtts, path.sources, path.hops)
        gains = self.pinned_gains(loop)
        if gains and (case := unstable_case(gains, loop)):
            raise ValueError(
                f"{' and '.join(given) or 'epsilon'} would be unstable for "
                f"{loop.sources} source{'s' * (loop.sources > 1)} and round trips of up to "
                f"{loop.tau} T: with {case.name}, a pole has magnitude "
                f"{largest_pole(case.polynomial):.4f}; use {AUTO}, or see `weircast gains`"
            )
        return self


class SpidParams(SpiParams):
    derivative = True

    c: Gain = None
    """Pins the derivative gain."""
