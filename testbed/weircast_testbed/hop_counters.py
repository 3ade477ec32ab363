"""What a target has counted at one direction of a link."""

from mypy_extensions import mypyc_attr


@mypyc_attr(acyclic=True, free_list_len=1)
class HopCounters:
    def __init__(self, sent_bytes: int, queue_byte_seconds: float, queue_peak_bytes: int) -> None:
        self.sent_bytes = sent_bytes
        self.queue_byte_seconds = queue_byte_seconds
        """The integral of the depth over time."""
        self.queue_peak_bytes = queue_peak_bytes
        """The greatest depth since these counters were last read."""
