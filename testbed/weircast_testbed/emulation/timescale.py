"""Chooses the smallest time scale that a target can hold, from the work that a scenario needs."""

import math
from collections import defaultdict
from typing import NamedTuple

from weircast.schemes.base import Exchange, Queueing
from weircast.session import Session
from weircast_testbed.network import UDP_FLOW_PACKET_BYTES
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.topology import Hop


class _Costs(NamedTuple):
    """Seconds of one core's time, on two shared x86-64 cores whose host is busy."""

    hop_s: float
    """A packet on one link, with the switch that sends it."""
    round_s: float
    """A controller's work for one port in one round."""
    shortest_period_s: float


_COSTS = {"ebpf": _Costs(12e-6, 60e-6, 0.01), "bmv2": _Costs(120e-6, 1250e-6, 0.02)}
_AGENT_S = 14e-6
_CONTROL_AGENT_S = 50e-6
_LOAD = 0.8
"""The part of one core to plan for. The other core is left for bursts and for measuring."""
_STEPS = (1, 1.5, 2, 3, 4, 5, 6, 8)


def has_tcp(layout: Layout) -> bool:
    return any(flow.kind == "tcp" for flow in layout.scenario.flows)


def next_step(least: float) -> float:
    """The first round number that is not smaller."""
    decade = 10.0 ** math.floor(math.log10(max(1, least)))
    scale: float = next(
        step * decade for step in (*_STEPS, 10) if step * decade >= least * (1 - 1e-9)
    )
    return math.ceil(scale)


def choose_time_scale(layout: Layout, target: str) -> float:
    if has_tcp(layout):
        return 1  # TCP's timers do not scale
    costs, work_s, least = _COSTS[target], 0.0, 1.0
    for session in layout.sessions.values():
        work_s += _session_work_s(layout, session, costs)
        if session.scheme.exchange is not Exchange.NONE:
            least = max(least, costs.shortest_period_s / session.params().period)
    for flow in layout.scenario.flows:
        packets = flow.count * (flow.rate or 0) / 8 / (flow.packet_size or UDP_FLOW_PACKET_BYTES)
        work_s += packets * (
            2 * _AGENT_S + len(layout.topology.route(flow.a, flow.b)) * costs.hop_s
        )
    return next_step(max(least, work_s / _LOAD))


def _session_work_s(layout: Layout, session: Session, costs: _Costs) -> float:
    params, scheme, work_s = session.params(), session.scheme, 0.0
    hosts, branches = layout.topology.hosts, layout.branches[session.name]
    for hop, rate_bps in _expected_rates(layout, session).items():
        packets = min(rate_bps, params.max_rate * len(session.sources)) / 8 / params.packet_size
        work_s += packets * (costs.hop_s + _AGENT_S * any(node in hosts for node in hop))
    if scheme.exchange is not Exchange.NONE:
        for _, hop in {(source, hop) for (source, _), hops in branches.items() for hop in hops}:
            at_host = any(node in hosts for node in hop)
            round_s = costs.round_s * (1 + scheme.hop.reads_branches / 2 if scheme.hop else 1 / 16)
            work_s += (3 * costs.hop_s + round_s + at_host * _CONTROL_AGENT_S) / params.period
    return work_s


def _expected_rates(layout: Layout, session: Session) -> dict[Hop, float]:
    fastest = {hop: link.rate for hop, link in layout.topology.links.items()}
    for event in layout.scenario.events:
        for hop in (Hop(*event.link), Hop(*event.link).reverse) if event.link else ():
            fastest[hop] = max(fastest[hop], event.rate or 0)
    spec = next(spec for spec in layout.scenario.sessions if spec.name == session.name)
    steady = {member.host for member in spec.receivers if not member.start and not member.stop}
    paths = [
        (receiver, hops, min(fastest[hop] for hop in hops))
        for (_, receiver), hops in layout.branches[session.name].items()
    ]
    # One rate for all is held down by the slowest receiver that never leaves.
    common_bps = math.inf
    if session.scheme.queueing is Queueing.PACED:
        common_bps = min(
            (rate for receiver, _, rate in paths if receiver in steady), default=math.inf
        )
    rates: dict[Hop, float] = defaultdict(float)
    for _, hops, rate_bps in paths:
        for hop in hops:
            rates[hop] = max(rates[hop], min(rate_bps, common_bps))
    return rates
