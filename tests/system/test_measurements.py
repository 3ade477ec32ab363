"""The numbers of a run, against the same things measured another way."""

import json
from collections import Counter
from statistics import median

import pytest
from scapy.utils import RawPcapReader

from tests.support import require, run_text


def within(pairs, tolerance):
    return sum(abs(a - b) <= tolerance for a, b in pairs) / len(pairs)


def test_stamps_and_rates_match_captures(dataplane, tmp_path):
    result = run_text(
        """
        duration: 5s
        measure_from: 1s
        switches: [a]
        links:
          - {from: s, to: a, rate: 20Mbit, delay: 5ms}
          - {from: a, to: r, rate: 2Mbit, delay: 10ms, queue: 200kB}
          - {from: a, to: q, rate: 8Mbit, delay: 2ms, loss: 5%}
        sessions:
          - {name: v, scheme: stpc, sources: [s], receivers: [r, q],
             # Below the link's rate, so that all that the switch holds is in the session's queue.
             params: {desired: 20kB, packet_size: 1000B, max_rate: {a: 1.4Mbit}}}
        """,
        dataplane,
        tmp_path,
        pcap=True,
        companion="tests.system.companions:compare_stamps",
    )
    folder, summary = tmp_path / f"results-{dataplane}", result.summary
    stamps = json.loads((folder / "stamps.json").read_text())
    assert len(stamps) > 100 and max(held for _, held in stamps) > 20_000
    assert within(stamps, 1000) > 0.9

    start, end = (
        summary["time_zero_unix_s"] + summary["time_scale"] * at for at in summary["measured_s"]
    )
    captured = Counter()
    for link in ("s-a", "a-r", "a-q"):
        for frame, info in RawPcapReader(str(folder / "pcap" / f"{link}.pcap")):
            if frame[30] == 239 and frame[23] == 17 and start <= info.sec + info.usec / 1e6 < end:
                captured[link] += len(frame) * 8 / 4
    session = summary["sessions"]["v"]
    assert session["sources"]["s"]["rate_bps"] == pytest.approx(captured["s-a"], rel=0.02)
    assert session["receivers"]["r"]["rate_bps"] == pytest.approx(captured["a-r"], rel=0.02)
    assert summary["links"]["a>r"]["utilization"] * 2e6 == pytest.approx(captured["a-r"], rel=0.02)
    lossy = session["receivers"]["q"]
    assert lossy["loss"] == pytest.approx(0.05, abs=0.025)
    assert lossy["rate_bps"] == pytest.approx(captured["a-q"] * (1 - lossy["loss"]), rel=0.02)
    delays = next(
        trace for key, trace in result.series.select("receiver", "delay_s") if key.name == "r"
    )
    assert min(delays.values) == pytest.approx(0.015, abs=0.003)


CROSS_TRAFFIC = """
    duration: 5s
    measure_from: 1.5s
    switches: [a]
    links:
      - {from: s, to: a, rate: 50Mbit, delay: 5ms}
      - {from: a, to: r, rate: 4Mbit, delay: 5ms, queue: 40kB}
    flows:
      - {name: bulk, kind: tcp, from: s, to: r, count: 2}
      - {name: voice, kind: udp, from: s, to: r, rate: 400kbit, packet_size: 200B}
"""


@pytest.mark.parametrize("delay", ["5ms", "0ms"])
def test_cross_traffic_fills_the_link_and_no_more(target, delay, tmp_path):
    summary = run_text(CROSS_TRAFFIC.replace("5ms", delay), target, tmp_path).summary
    link, flows = summary["links"]["a>r"], summary["flows"]
    assert 0.95 < link["utilization"] < 1.01
    assert link["drops"] > 0 and 35_000 < link["queue_peak_bytes"] < 45_000
    assert sum(flows["bulk"]["rates_bps"]) == pytest.approx(3.6e6, rel=0.08)
    assert flows["voice"]["rates_bps"][0] == pytest.approx(4e5, rel=0.08)


def test_p4_knows_the_depth_of_the_qdisc_behind_it(tmp_path):
    require("bmv2")
    run_text(
        CROSS_TRAFFIC, "bmv2", tmp_path, companion="tests.system.companions:compare_shared_queue"
    )
    pairs = json.loads((tmp_path / "results-bmv2" / "depths.json").read_text())
    assert median(real for _, real in pairs) > 15_000
    assert within(pairs, 3 * 1514) > 0.9
