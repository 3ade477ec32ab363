"""Spreads out the bursts in one layer's datagrams."""

from collections import deque

from weircast.relay.formats import bodies_of

SMOOTHING_S = 0.2
MAX_WAIT_S = 1.0
"""Beyond its smoothing. A datagram that the session has had no room for by then is dropped."""
MAX_WAITING = 20_000
"""Pieces."""


class Smoother:
    """A queue that lets out a moving average of what came in.

    Encoders write a frame at once. Sent on at the fastest branch's rate, that burst would be cut
    by a slower branch's meter even when the stream's mean rate fits.
    """

    def __init__(self, piece_bytes: int, smoothing_s: float) -> None:
        self.datagrams = 0
        self.dropped = 0
        self._piece_bytes = piece_bytes
        self._smoothing_s = smoothing_s
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._is_dropping = False
        self._ripening: deque[tuple[float, int]] = deque()
        """When each recent datagram came, and its pieces. It earns them evenly from then."""
        self._ripening_pieces = 0
        self._earned_until = 0.0
        self._credit = 0.0

    def put(self, datagram: bytes, now: float) -> None:
        self._earn(now)
        self.datagrams += 1
        bodies = bodies_of(datagram, self._piece_bytes)
        if not bodies or len(self._waiting) + len(bodies) > MAX_WAITING:
            self.dropped += 1
            return
        self._waiting.extend((now, body) for body in bodies)
        self._ripening.append((now, len(bodies)))
        self._ripening_pieces += len(bodies)

    def take(self, now: float) -> bytes | None:
        """The body of the next piece."""
        self._earn(now)
        while self._waiting and self._credit > 0:
            self._credit -= 1
            arrived, body = self._waiting.popleft()
            if body[0] == 0:  # a datagram goes whole or not at all
                self._is_dropping = now - arrived > self._smoothing_s + MAX_WAIT_S
                self.dropped += self._is_dropping
            if not self._is_dropping:
                return body
        return None

    def _earn(self, now: float) -> None:
        while self._ripening:
            ripe_at = self._ripening[0][0] + self._smoothing_s
            if (until := min(now, ripe_at)) > self._earned_until:
                part = (until - self._earned_until) / self._smoothing_s
                self._credit += part * self._ripening_pieces
                self._earned_until = until
            if ripe_at > now:
                return
            self._ripening_pieces -= self._ripening.popleft()[1]
        self._credit, self._earned_until = len(self._waiting), now
