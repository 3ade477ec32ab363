import pytest

from weircast.errors import InputError
from weircast.files.formats import Report, State
from weircast.files.sending.expecting import expected_hosts
from weircast.files.sending.roster import MAX_RECEIVERS, Roster


def hear(roster, host, state, now=0.0, address="10.0.0.2", **fields):
    report = Report(b"", host.encode(), b"1", 0, state, 40, 0, 1.0, 1, False, 0, host)
    roster.hear(report._replace(**fields), address, now)


def is_over(roster, now):
    roster.review(now)
    return roster.is_over


def test_it_names_those_without_a_copy_and_is_bounded():
    roster = Roster(5, {}, len)
    hear(roster, "a", State.STORED)
    hear(roster, "a", State.RECEIVING)
    hear(roster, "b\x1b[2J", State.RECEIVING, address="10.0.0.3")
    hear(roster, "c", State.FAILED, address="10.0.0.4", reason="disk full")
    roster.review(10)
    assert roster.shortfall().split("\n  ") == [
        "only 1 of 5 receivers have a checked copy:",
        r"b\x1b[2J (10.0.0.3): at 40%, silent for 10 s",
        "c (10.0.0.4): disk full",
        "2 never joined",
    ]
    for number in range(MAX_RECEIVERS + 9):
        hear(roster, str(number), State.STORED)
    assert len(roster.members) == MAX_RECEIVERS


def test_a_receiver_beyond_the_count_is_awaited_until_it_is_silent_or_gets_nothing():
    for is_heard, gains, ends_s in ((False, False, 31), (True, False, 61), (True, True, None)):
        roster = Roster(1, {}, len)
        hear(roster, "a", State.STORED)
        for now in range(100):
            if is_heard or not now:
                hear(roster, "b", State.RECEIVING, now, gained=now * gains)
            assert is_over(roster, now) == (now >= (ends_s or 100))


@pytest.mark.parametrize(("joined", "ends"), [("ab", True), ("abc", False)])
def test_it_ends_when_too_many_have_failed_but_serves_those_in_progress(joined, ends):
    roster = Roster(2, {}, len)
    hear(roster, "a", State.FAILED)
    hear(roster, "b", State.RECEIVING)
    if "c" in joined:
        hear(roster, "c", State.STOPPED)
    assert not is_over(roster, 5)
    hear(roster, "b", State.STORED, 5)
    assert is_over(roster, 6) == ends and not roster.has_succeeded


def test_only_expected_hosts_count_and_one_machine_counts_once():
    roster = Roster(2, {"pc1": [], "pc2.lab": ["10.0.0.7"]}, len)
    hear(roster, "stranger", State.STORED)
    hear(roster, "PC1.lab", State.STORED)
    hear(roster, "PC1.lab", State.STORED, receiver=b"another folder")
    assert not is_over(roster, 9) and roster.outcomes()[-1][:3] == (
        "pc2.lab",
        "10.0.0.7",
        "missing",
    )
    hear(roster, "localhost", State.STORED, 9, "10.0.0.7")
    assert is_over(roster, 10) and roster.has_succeeded


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_of_hosts_is_read_as_people_save_it(tmp_path, encoding):
    (tmp_path / "hosts").write_text("10.0.0.2 # desk\r\n\r\n 10.0.0.3,\t10.0.0.2\r\n", encoding)
    found = expected_hosts([f"@{tmp_path}/hosts", "10.0.0.4,"])
    assert found == {f"10.0.0.{n}": [f"10.0.0.{n}"] for n in (2, 3, 4)}
    (tmp_path / "hosts").write_text("10.0.0.2\n10.0.0.3;10.0.0.4", encoding)
    with pytest.raises(InputError, match=r"hosts:2: '10\.0\.0\.3;10\.0\.0\.4' is not a host name"):
        expected_hosts([f"@{tmp_path}/hosts"])
