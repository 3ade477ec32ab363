"""How much of a port's other traffic goes ahead of its sessions, on every target."""

from weircast.packets.limits import MAX_FRAME_BYTES

DSCP_EF = 46
EXPEDITED_PART = 0.1
"""Of a port. What exceeds it leaves only when nothing else waits."""
_BURST_S = 0.002
_LEAST_EXPEDITED_FRAMES = 10


def burst_bytes(link_bps: float) -> float:
    """What the shared queue, or the expedited one, may send at once beyond its first frame."""
    return link_bps * _BURST_S / 8 + MAX_FRAME_BYTES


def expedited_limit_bytes(queue_bytes: int) -> int:
    """Short, since a call has no use for a late packet."""
    least_bytes = min(queue_bytes, _LEAST_EXPEDITED_FRAMES * MAX_FRAME_BYTES)
    return max(least_bytes, round(EXPEDITED_PART * queue_bytes))
