"""The packets that an agent's law could make no sense of."""

from weircast.packets.wire import WireError


class Rejections:
    def __init__(self) -> None:
        self.count = 0
        self.first_reason = ""

    def add(self, error: WireError) -> None:
        self.count += 1
        self.first_reason = self.first_reason or str(error)
