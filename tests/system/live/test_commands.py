import json

import pytest
from click.testing import CliRunner
from rich.console import Console

from tests.support import weircast
from tests.system.live.served import Served
from weircast import commands
from weircast.api.dashboard import dashboard
from weircast.client import Client, InputError
from weircast.config.units import parse_rate


def output(*arguments):
    """Runs a command in this process, which is quicker than starting one."""
    done = CliRunner().invoke(commands.weircast, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_tune_finds_the_experiment(served):
    assert json.loads(output("tune", "get", "--json"))["video"]["nodes"] == ["src", "s1", "r1"]
    assert '[red]r"2' in output("tune", "get")
    assert output("tune", "set", "video", "max_rate=1 Mb/s") == "max_rate=1Mbit\n"
    output("tune", "set", "--node", "s1", "video", "max_rate=2Mbit")
    assert json.loads(output("tune", "get", "--json", "video", "scheme", "max_rate")) == {
        "scheme": "stpc",
        "max_rate": {"default": "1Mbit", "s1": "2Mbit"},
    }
    assert "s1: 2Mbit" in output("tune", "get", "video")


def test_a_bad_value_exits_2_and_changes_nothing(served):
    before = served.sessions["video"]
    done = weircast("tune", "set", "video", "max_rate=1Mbit", "alpha=banana")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("weircast: alpha: 'banana'")
    for arguments, complaint in (
        (("tune", "set", "video", "alpha"), "not KEY=VALUE"),
        (("tune", "set", "video", "alpha=0.1", "alpha=0.2"), "repeated"),
        (("tune", "set", "--all", "vide", "alpha=0.1"), "the nearest is 'video'"),
        (("tune", "get", "video", "alhpa"), "the nearest is 'alpha'"),
        (("watch", "--interval", "1"), "has no unit"),
        (("shell", "s2"), "the nearest is 's1'"),
        (("shell", "s1"), "does not run on bmv2"),
    ):
        with pytest.raises(InputError, match=complaint):
            output(*arguments)
    assert served.sessions["video"] is before


def test_no_server_is_one_line_and_exit_1(runtime):
    done = weircast("watch", "--api", f"unix:{runtime}/gone")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)


def test_nodes_that_run_apart_change_together_or_not_at_all(served):
    with Served() as other:
        both = "tune", "set", "--api", served.address, "--api", other.address
        output("tune", "set", "--api", other.address, "video", "scheme=fpc")
        with pytest.raises(InputError, match="unknown fpc parameter"):
            output(*both, "video", "alpha=0.01")
        assert served.sessions["video"].settings == {}
        output("tune", "set", "--all", "video", "max_rate=1Mbit")
        assert {each.sessions["video"].params().max_rate for each in (served, other)} == {1e6}


def test_watch_shows_the_rates_between_two_samples(served):
    assert '[red]r"2' in output("watch", "--once", "--interval", "50ms")
    with Client() as client:
        stream = client.telemetry(0.05)
        first, before = next(stream), served.receivers[0].received_bytes
        served.advance(2)
        last = next(each for each in stream if each.samples[0].time_s == 2.5)
    console = Console(width=120)
    with console.capture() as captured:
        console.print(dashboard(first, last))
    rows = {tuple(words[:2]): words for words in map(str.split, captured.get().splitlines())}
    expected_bps = (served.receivers[0].received_bytes - before) * 8 / 2
    assert parse_rate(rows["video", "r1"][3]) == pytest.approx(expected_bps, rel=0.01)
    assert parse_rate(rows["s1", "s1>r1"][2]) == pytest.approx(expected_bps, rel=0.02)
    assert rows["video", "r1"][-1] == "1"
