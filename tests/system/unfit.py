"""Opens a real bmv2 that seems to be an older build. Runs in namespaces of its own."""

from weircast.dataplane.base import Port
from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.errors import UnavailableError
from weircast_testbed.emulation.rig import add_cables, open_rig


def open_with_queues_reversed():
    """Those builds put P4's priority n in the queue that Thrift calls 7 - n."""
    for name in ("set_queue_rate", "set_queue_depth"):
        call = getattr(thrift, name)
        setattr(thrift, name, lambda port, n, value, call=call: call(port, 7 - n, value))
    try:
        with open_rig("bmv2", [Port("", 1e9, 100_000)], [add_cables("port", 1)[0][0]]):
            return "it opened"
    except UnavailableError as error:
        print(error)
