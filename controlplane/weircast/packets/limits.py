"""What one switch can hold. p4src/include/limits.p4 and ebpf/limits.h repeat these."""

from typing import Final

MAX_PORTS = 32
MAX_SESSIONS = 64
MAX_GROUPS = 1024
MAX_CHANNELS = 256
"""A channel is one source of one session."""
MAX_TREES = 4096
"""A tree is one source of one group."""
MAX_ROUTES = 4096
MAX_SNOOPED = 1024
"""Entries for multicast that is no session's."""
MAX_JOINED = 1000
"""Those of them for groups that hosts have joined. The rest are for what goes only to routers."""
MAX_QUEUE_BYTES = 1_000_000_000

MAX_FRAME_BYTES: Final = 1514
