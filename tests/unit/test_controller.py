import re
from ipaddress import IPv4Network

import pytest

from tests.support import ROOT, simulate_text
from weircast.controller.config import SwitchConfig
from weircast.controller.membership import MAX_HOSTS, Membership
from weircast.controller.shares import fair_rate
from weircast.dataplane.base import PATIENCE_ROUNDS, Drop, Port
from weircast.dataplane.bmv2.schedule import Schedule
from weircast.errors import InputError
from weircast.packets import limits
from weircast.packets.igmp import Change, Record, Report
from weircast.schemes.registry import find_scheme
from weircast.session import Session

GROUP, A, B = 0xEF000001, 1, 2
HOLD_S = 7


def report(host, change, *sources, version=3):
    return Report(bytes([host]), version, (Record(change, GROUP, sources),), sender=9)


@pytest.fixture
def membership():
    return Membership({GROUP: frozenset({A, B})}, confirm_s=0.4)


def test_source_filters_choose_trees(membership):
    membership.hear(1, report(1, Change.TO_EXCLUDE, A), 0, HOLD_S)
    membership.hear(2, report(2, Change.ALLOW, A, 99), 0, HOLD_S)
    assert (membership.ports(A, GROUP), membership.ports(B, GROUP)) == ({2}, {1})


def test_a_v3_leave_does_not_cut_off_a_v2_host(membership):
    membership.hear(1, report(1, Change.IS_EXCLUDE, version=2), 0, HOLD_S)
    membership.hear(1, report(2, Change.TO_EXCLUDE), 0, HOLD_S)
    assert membership.hear(1, report(2, Change.TO_INCLUDE), 1, HOLD_S) == (set(), set())
    assert membership.expire(6.9) == set()
    assert membership.expire(7.1) == {GROUP}


def test_a_host_that_joins_with_v3_can_leave_with_v2(membership):
    membership.hear(1, report(1, Change.TO_EXCLUDE), 0, HOLD_S)
    assert membership.hear(1, report(1, Change.TO_INCLUDE, version=2), 1, HOLD_S) == (
        set(),
        {GROUP},
    )
    assert membership.expire(1.39) == set()
    assert membership.expire(1.41) == {GROUP}


def test_hosts_beyond_the_limit_still_keep_their_branch(membership):
    for host in range(MAX_HOSTS + 2):
        membership.hear(1, report(host, Change.TO_EXCLUDE), 0, HOLD_S)
    for host in range(MAX_HOSTS + 1):
        membership.hear(1, report(host, Change.TO_INCLUDE), 1, HOLD_S)
    assert membership.ports(A, GROUP) == {1}


def test_a_port_is_shared_by_weighted_max_min():
    assert fair_rate(12, 1, [(1, 1), (100, 1)]) == 5.5
    assert fair_rate(12, 3, [(100, 1)]) == 9
    assert fair_rate(12, 1, [(0, 1)]) == 12


def test_bmv2_schedule_keeps_a_fractional_rate_and_does_not_block_the_port():
    schedule = Schedule()
    written = [schedule.update(17.4, 200 if step == 1 else 17, 1000, step) for step in range(40)]
    assert sum(written[10:]) / 30 == pytest.approx(17.4, rel=0.01)
    schedule = Schedule()
    schedule.update(600, 0, 1000, 0)
    assert schedule.update(1, 60, 1000, 0.1) == 200


def switch(ports=1, sessions=1, layers=1):
    scheme = find_scheme("flmcc")
    made = [
        Session(f"s{n}", n, scheme, GROUP + 100 * n, (A,), {"layers": str(layers)})
        for n in range(sessions)
    ]
    return SwitchConfig(
        "core", 9, [Port("p", 1e6, 1000)] * ports, {IPv4Network("0.0.0.0/0"): 0}, made
    )


@pytest.mark.parametrize(
    ("beyond", "message"),
    [
        ({"ports": 33}, "33 ports"),
        ({"sessions": 65}, "65 sessions"),
        ({"sessions": 64, "layers": 17}, "1,088 groups"),
    ],
)
def test_limits_are_refused_by_name(beyond, message):
    switch(ports=32, sessions=64, layers=16).check_limits()
    with pytest.raises(InputError, match=f"'core' needs {message}"):
        switch(**beyond).check_limits()


@pytest.mark.parametrize("folder, suffix", [("p4src/include", "p4"), ("ebpf", "h")])
def test_the_data_planes_use_the_controllers_names_and_limits(folder, suffix):
    drops, sizes = (
        (ROOT / folder / f"{name}.{suffix}").read_text() for name in ("drops", "limits")
    )
    reasons = re.findall(r"^ +(?:DROP_)?(\w+) = (\d+)", drops, re.MULTILINE)
    assert reasons == [(reason.name, str(reason.value)) for reason in Drop]
    for name in ("MAX_PORTS", "MAX_CHANNELS", "MAX_TREES", "MAX_ROUTES"):
        assert f"#define {name} {getattr(limits, name)}\n" in sizes
    assert re.search(rf"PATIENCE_ROUNDS =? ?{PATIENCE_ROUNDS}\b", sizes)


def test_one_seed_gives_one_result():
    scenario = """
        duration: 3s
        switches: [a]
        links:
          - {from: s, to: a, rate: 10Mbit, delay: 2ms}
          - {from: a, to: r, rate: 2Mbit, delay: 5ms, aqm: red, loss: 1%}
        sessions: [{name: v, scheme: stpc, sources: [s], receivers: [r]}]
        flows: [{name: t, kind: tcp, from: s, to: r, count: 2}]
    """
    first, again, other = (simulate_text(scenario, seed=seed) for seed in (5, 5, 6))
    assert (first.summary, first.series) == (again.summary, again.series)
    assert first.series != other.series
