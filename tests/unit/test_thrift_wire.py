import pytest

from weircast.dataplane.bmv2.thrift_wire import Replies, ThriftError

START = "80010002 00000001 6d 00000000"
COUNTER = bytes.fromhex(START + "0c0000 0a0001 00000000000005dc 0a0002 ffffffffffffffff 00 00")
REFUSAL = bytes.fromhex(START + "0c0001 080001 00000002 00 00")


def arriving(data, size):
    pieces = (data[start : start + size] for start in range(0, len(data), size))
    return Replies(lambda: next(pieces, b""))


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_replies_may_arrive_in_any_pieces(size):
    replies = arriving(COUNTER + bytes.fromhex(START + "00") + COUNTER, size)
    assert [replies.take() for _ in range(3)] == [[1500, -1], None, [1500, -1]]


@pytest.mark.parametrize(("data", "why"), [(REFUSAL, "refused m"), (COUNTER[:-1], "closed")])
def test_a_refusal_or_a_cut_is_named(data, why):
    with pytest.raises(ThriftError, match=why):
        arriving(data, 5).take()
