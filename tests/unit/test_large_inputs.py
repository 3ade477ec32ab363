"""Cost grows no faster than the job, and what is past a limit is refused in little memory."""

import sys
import tracemalloc

import pytest

from tests.support import layout_of, simulate_text
from weircast.errors import InputError
from weircast_testbed.results.report import write_report

SCENARIO = """
duration: 2s
switches: [s]
links: [{from: a, to: s, rate: 10Mbit, delay: 1ms}, {from: s, to: r, rate: 1Mbit, delay: 1ms}]
sessions: [{name: v, scheme: damped, sources: [a], receivers: [r]}]
"""


def with_events(count):
    """The link has 1 and 2 Mbit/s by turns."""
    events = (
        f"{{at: {2 * n / count}s, link: [s, r], rate: {1 + n % 2}Mbit}}" for n in range(count)
    )
    return f"{SCENARIO}events: [{', '.join(events)}]"


def test_each_further_link_event_takes_as_many_steps_as_the_last(tmp_path):
    def lines_run(count):
        lines = 0

        def tally(*_):
            nonlocal lines
            lines += 1
            return tally

        before = sys.gettrace()
        sys.settrace(tally)
        try:
            write_report(tmp_path, result := simulate_text(with_events(count)))
        finally:
            sys.settrace(before)
        ideal_bps = result.summary["sessions"]["v"]["receivers"]["r"]["ideal_bps"]
        assert ideal_bps == pytest.approx(1.5e6)
        return lines

    _, few, more, most = map(lines_run, (2, 200, 400, 800))  # the first imports and fills caches
    assert (most - more) / 400 < 1.15 * (more - few) / 200


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("links: [", "links: [&x x, {}", "links"),
        ("receivers: [r", "receivers: [&x {{}}, {}r", "receivers"),
        ("switches: [s", "switches: [&x [], {}s", "switches"),
        ("sessions: [", "sessions: [&x x, {}", "more than the limit"),
        ("sessions: [", "events: [&x x, {}x]\nsessions: [", "more than the limit"),
        ("sessions: [", "flows: [&x x, {}x]\nsessions: [", "flows"),
        ("[r]", "[r], path: {{receiver_rtts: [&x x, {}x]}}", "path"),
    ],
)
def test_many_aliases_are_refused_in_little_memory(old, new, words):
    text = SCENARIO.replace(old, new.format("*x," * 20_000))
    layout_of(SCENARIO)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            layout_of(text)
        assert tracemalloc.get_traced_memory()[1] / 20_000 < 300
    finally:
        tracemalloc.stop()
