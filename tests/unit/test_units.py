import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.config import units


@pytest.mark.parametrize(
    "text",
    [
        *("10Mbit", "10 Mb/s", "10Mbps", "10mbit", "10 MBit/s", "10 Mbits/sec", "10\xa0Mbit"),
        *("10000kbps", "0.01Gbit", "1e7bit", "+10.0Mbit", "10 megabits/second"),
        *("1.25MB/s", "1.25MBps", "1250 kbytes/s"),
    ],
)
def test_spellings_of_ten_megabits_a_second(text):
    assert units.parse_rate(text) == 10_000_000


@pytest.mark.parametrize(
    ("text", "size_bytes"),
    [("60kB", 60_000), ("60 KB", 60_000), ("480kbit", 60_000), ("64KiB", 65_536), ("9 bytes", 9)],
)
def test_sizes(text, size_bytes):
    assert units.parse_size(text) == size_bytes


@pytest.mark.parametrize(
    "text", ["0.5 s", ".5s", "500ms", "500MS", "500000µs", "5e8ns", "500 milliseconds"]
)
def test_spellings_of_half_a_second(text):
    assert units.parse_duration(text) == 0.5


@pytest.mark.parametrize(
    ("parse", "texts", "complaint"),
    [
        (units.parse_rate, ["10mbps", "10MBPS", "10Mb", "10MB"], "ambiguous.*10Mbit.*10MB/s"),
        (units.parse_rate, ["1,5Mbit", "1,000kbit", "1 000 kbit", "1_000kbit"], "ambiguous"),
        (units.parse_rate, ["10", "1e6"], "no unit"),
        (units.parse_rate, ["10M", "10ms", "10Kİbit", "0x10Mbit"], "unknown unit"),
        (units.parse_rate, ["", "Mbit", "nan Mbit", "1e999Mbit"], "not a number"),
        (units.parse_rate, [["10Mbit"], {}], "one value"),
        (units.parse_size, ["60kb", "60Kb"], "ambiguous"),
        (units.parse_size, ["100p", "60kB/s"], "unknown unit"),
        (units.parse_duration, ["10m", "1m30s", "1:30"], "unknown unit"),
        (units.parse_fraction, ["0.1", "1"], "no unit"),
    ],
)
def test_refusals_name_their_cause(parse, texts, complaint):
    for text in texts:
        with pytest.raises(ValueError, match=complaint):
            parse(text)


@given(st.floats(1e-9, 3e10), st.integers(1, 10**12))
def test_what_is_written_reads_back_exactly(number, whole):
    assert units.parse_rate(units.format_rate(number)) == number
    assert units.parse_duration(units.format_duration(number)) == number
    assert units.parse_fraction(units.format_fraction(number)) == number
    assert units.parse_size(units.format_size(whole)) == whole
