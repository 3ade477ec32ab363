"""The one boundary between nodes and laws: every call goes through here, and every answer.

Answers come in as `Any`, since a user's law may well answer in NumPy's types. They leave in
exactly the types that are declared for them, as compiled code refuses any other.
"""

import math
import reprlib
from collections.abc import Callable, Collection, Mapping
from numbers import Integral
from operator import index
from typing import Any, TypeVar

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.wire import Control, Data, Feedback, WireError
from weircast.schemes.base import Context, ReceiverLaw, Round, Scheme, Send, SourceLaw, Subscribe
from weircast.schemes.mistakes import LawError, Mistake, blame

T = TypeVar("T")

_MAX_BODY_BYTES = MAX_FRAME_BYTES - Feedback(0, b"").frame_bytes
_LEAST_STEP_S, _MOST_STALLS = 1e-8, 100
"""A law may have several things due at once, but after so many wakes in a row time must pass."""
_MEASURED = {
    *("allowed_bps", "delay_s", "learned_bps", "layers", "limit", "link", "loss", "rate_bps"),
    *("thinned", "tune", "delay_s_total", "duplicates_total", "lost_total", "marked_total"),
    *("packets_total", "received_bytes_total", "rejected_total", "sent_bytes_total"),
    *("missed_upstream_total", "thinned_total"),
}
"""What nodes and results call their own figures, which a law's status must not replace."""


def _number(value: Any, what: str, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, float) and least <= value <= most:
        return float(value)
    try:
        if least <= value <= most:  # which NaN is not
            return float(value)
    except (TypeError, ValueError):
        pass
    bounds = f" from {least:g} to {most:g}" if least > -math.inf else ""
    raise Mistake(f"gave {reprlib.repr(value)} for {what}, which must be a number{bounds}")


def _time(value: Any) -> float:
    return _number(value, "the time of its timer")


def _lag(value: Any) -> float:
    return _number(value, "a part of a gap", -0.5, 0.5)


def _factor(value: Any) -> float:
    return _number(value, "a factor", 1e-3, 1e3)


def _port_rates(answer: Any) -> float | dict[int, float]:
    if isinstance(answer, dict) or (not isinstance(answer, float) and isinstance(answer, Mapping)):
        return {index(port): _number(rate, "a rate") for port, rate in answer.items()}
    return _number(answer, "a rate")


def _bytes(value: Any, what: str) -> bytes:
    if value is None or isinstance(value, Integral | str):  # bytes(3) would be three zeros
        raise Mistake(f"gave {reprlib.repr(value)} for {what}, which must be bytes")
    return bytes(value)


def _status(status: Any) -> dict[str, float | str]:
    if not isinstance(status, dict | Mapping):
        raise Mistake(f"gave {reprlib.repr(status)}, which must be a mapping of names to values")
    values: dict[str, float | str] = {}
    for key, value in status.items():
        name = f"law_{key}" if key in _MEASURED else str(key)
        if isinstance(value, str):
            values[name] = value
        elif value == value and math.isfinite(_number(value, repr(key))):  # or nothing to plot
            values[name] = value if isinstance(value, int) else float(value)
    return values


def _nothing(answer: object) -> None:
    """What these hooks return means nothing."""


class _Checked:
    law: Any

    def __init__(self, scheme: Scheme, make: Callable[..., Any], *arguments: object) -> None:
        self._scheme, self._name = scheme, getattr(make, "__name__", "its law")
        try:
            self.law = make(*arguments)
        except Exception as error:
            raise self._blame("__init__", error) from None
        self._name = type(self.law).__name__

    def _call(self, hook: str, check: Callable[[Any], T], *arguments: Any) -> T:
        try:
            return check(getattr(self.law, hook)(*arguments))
        except Exception as error:
            if isinstance(error, WireError) and hook in ("on_data", "on_feedback"):
                raise
            raise self._blame(hook, error) from None

    def _read(self, name: str, check: Callable[[Any], T]) -> T:
        try:
            return check(getattr(self.law, name))
        except Exception as error:
            raise self._blame(name, error) from None

    def _blame(self, hook: str, error: Exception) -> LawError:
        return blame(self._scheme.name, f"{self._name}.{hook}", error)


class _CheckedHost(_Checked):
    _stalls: int = 0

    def wake_at(self) -> float:
        when = getattr(self.law, "wake_at", None)
        if type(when) is float and when == when:  # this is read after every packet
            return when
        return self._read("wake_at", _time)

    def status(self) -> dict[str, float | str]:
        return self._call("status", _status)

    def _wake(self, check: Callable[[Any], T], now: float) -> T:
        due = self.wake_at()
        now = max(now, due)
        answer = self._call("on_timer", check, now)
        is_stalled = (when := self.wake_at()) <= due + _LEAST_STEP_S or when == now
        self._stalls = self._stalls + 1 if is_stalled else 0
        if self._stalls == _MOST_STALLS:
            mistake = f"leaves wake_at at {when:g}, so time cannot pass: set it later, or to inf"
            raise self._blame("on_timer", Mistake(mistake))
        return answer


class CheckedSource(_CheckedHost):
    def __init__(self, scheme: Scheme, params: Any, context: Context) -> None:
        super().__init__(scheme, scheme.source, scheme, params, context)
        self._groups: int = params.groups
        self.lags = type(self.law).lag is not SourceLaw.lag
        has_extension = type(self.law).extension is not SourceLaw.extension
        self.extends = has_extension or scheme.extension_bytes > 0

    def rates_bps(self) -> list[float]:
        return self._read("rates_bps", self._rates)

    def backed_off(self) -> bool:
        return self._read("backed_off", bool)

    def retune(self, scheme: Scheme, params: Any) -> None:
        self._scheme = scheme
        self._call("retune", _nothing, scheme, params)

    def on_period(self, now: float) -> None:
        self._call("on_period", _nothing, now)

    def on_bcp(self, bcp: Control, age_rounds: int, now: float) -> None:
        self._call("on_bcp", _nothing, bcp, age_rounds, now)

    def on_feedback(self, receiver: int, body: bytes, now: float) -> None:
        self._call("on_feedback", _nothing, receiver, body, now)

    def on_timer(self, now: float) -> None:
        self._wake(_nothing, now)

    def lag(self, group: int) -> float:
        return self._call("lag", _lag, group)

    def extension(self, layer: int, sequence: int, now: float) -> bytes:
        return self._call("extension", self._extension, layer, sequence, now)

    def _rates(self, rates: Any) -> list[float]:
        if not hasattr(rates, "__iter__") or len(rates := list(rates)) != self._groups:
            wanted = f"a list with one rate for each group, and there are {self._groups}"
            raise Mistake(f"gave {reprlib.repr(rates)}, which must be {wanted}")
        return [_number(rate, "a rate", 0) for rate in rates]

    def _extension(self, answer: Any) -> bytes:
        extension = answer if type(answer) is bytes else _bytes(answer, "a packet")
        if len(extension) != (size := self._scheme.extension_bytes):
            raise Mistake(f"gave {len(extension)} bytes, and extension_bytes is {size}")
        return extension


class CheckedReceiver(_CheckedHost):
    def __init__(
        self, scheme: Scheme, params: Any, context: Context, sources: Collection[int]
    ) -> None:
        super().__init__(scheme, scheme.receiver, params, context)
        self._groups: int = params.groups
        self._sources = sources
        self.reads_data = type(self.law).on_data is not ReceiverLaw.on_data
        self.reads_fcps = type(self.law).on_fcp is not ReceiverLaw.on_fcp

    def retune(self, params: Any) -> None:
        self._call("retune", _nothing, params)

    def on_data(
        self, source: int, packet: Data, marked: bool, now: float
    ) -> list[Subscribe | Send]:
        return self._call("on_data", self._actions, source, packet, marked, now)

    def on_fcp(self, source: int, fcp: Control, now: float) -> list[Subscribe | Send]:
        return self._call("on_fcp", self._actions, source, fcp, now)

    def on_timer(self, now: float) -> list[Subscribe | Send]:
        return self._wake(self._actions, now)

    def _actions(self, actions: Any) -> list[Subscribe | Send]:
        if not actions:
            return []
        if isinstance(actions, Subscribe | Send) or not hasattr(actions, "__iter__"):
            raise Mistake(f"gave {reprlib.repr(actions)}, which must be a list of actions")
        return [self._action(each) for each in actions]

    def _action(self, action: Any) -> Subscribe | Send:
        if not isinstance(action, Subscribe | Send):
            raise Mistake(f"gave {reprlib.repr(action)}, which must be a Subscribe or a Send")
        return self._subscription(action) if isinstance(action, Subscribe) else self._send(action)

    def _subscription(self, action: Any) -> Subscribe:
        if action.layers not in range(1, self._groups + 1):
            bounds = f"a receiver holds from 1 to {self._groups}"
            raise Mistake(f"subscribes to {reprlib.repr(action.layers)} layers, and {bounds}")
        return Subscribe(int(action.layers), str(action.reason))

    def _send(self, action: Any) -> Send:
        if action.source not in self._sources:
            raise Mistake(f"sends to {reprlib.repr(action.source)}, which is no source's address")
        if len(body := _bytes(action.body, "feedback")) > _MAX_BODY_BYTES:
            raise Mistake(f"sends {len(body):,} bytes, and a packet holds {_MAX_BODY_BYTES:,}")
        return Send(int(action.source), body)


class CheckedHop(_Checked):
    def __init__(self, scheme: Scheme, params: Any) -> None:
        assert scheme.hop is not None
        super().__init__(scheme, scheme.hop, params)

    def reads_branches(self) -> bool:
        return self._read("reads_branches", bool)

    def headroom(self) -> float:
        return self._read("headroom", _factor)

    def update(self, round: Round, now: float) -> float | dict[int, float]:
        return self._call("update", _port_rates, round, now)
