"""Many receivers' reports from one process: they join the LAN's sender, and then all finish."""

import asyncio
import sys
from types import SimpleNamespace

from weircast.runtime import realtime
from weircast.standalone import lan
from weircast.standalone.reporting import Reporter
from weircast.transfer.collector import Heard
from weircast.transfer.reports import Poll, State
from weircast.transfer.sealing import Seal


async def main(count):
    clock, heard = realtime.RealClock(), {}

    def hear(source, payload):
        heard[source] = Heard(Poll.decode(payload), clock.now(), False)
        return True

    await lan.find_sender(None, hear)
    file = SimpleNamespace(has_enough=True, progress=1.0, heard_at=clock.now())
    collectors = [SimpleNamespace(file=file, heard=heard, seal=Seal()) for _ in range(count)]
    reporters = [Reporter(each, str(n), clock) for n, each in enumerate(collectors)]
    for _ in range(60):
        for each in collectors:
            each.on_poll(*heard)
        await asyncio.sleep(0.04)
    await asyncio.gather(*(each.finish(State.DONE) for each in reporters))


if __name__ == "__main__":
    realtime.run(main(int(sys.argv[1])))
