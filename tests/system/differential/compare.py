"""Sends the same generated frames through two switches. Runs in namespaces of its own."""

import json
import time
from collections import Counter
from contextlib import ExitStack

from tests.system.differential.generator import Generator
from tests.system.differential.switches import ModelSwitch, RealSwitch, as_simulated, gist


def ebpf_and_bmv2(seed, count, bridged_count):
    with ExitStack() as stack:
        ebpf, bmv2 = RealSwitch("ebpf", stack), RealSwitch("bmv2", stack)

        def exchange(port, frame):
            expected = ebpf.exchange(port, frame, 0)
            return expected, bmv2.exchange(port, frame, len(expected))

        generator = Generator(int(seed))
        _compare(generator, int(count), exchange, ebpf, bmv2)
        for switch in (ebpf, bmv2):
            switch.become_a_bridge()
        generator.is_lan = True
        _compare(generator, int(bridged_count), exchange, ebpf, bmv2)


def simulator_and(target, seed, count):
    with ExitStack() as stack:
        model, real = ModelSwitch(), RealSwitch(target, stack)

        def exchange(port, frame):
            expected = model.exchange(port, frame)
            found = real.exchange(port, frame, len(expected))
            return expected, [gist(out, as_simulated(each)) for out, each in found]

        _compare(Generator(int(seed), simulable=True), int(count), exchange, model, real)


def _compare(generator, count, exchange, one, other):
    outputs = 0
    for index in range(count):
        port, frame = generator.next()
        expected, found = exchange(port, frame)
        assert found == expected, f"frame {index}, port {port}: {frame.hex()}\n{expected}\n{found}"
        outputs += len(found)
    time.sleep(0.3)
    (rounds, punted, drops, thinned, paths, groups), theirs = one.records(), other.records()
    assert drops == theirs[2], (
        Counter(drops) - Counter(theirs[2]),
        Counter(theirs[2]) - Counter(drops),
    )
    assert (rounds, punted, drops, thinned, paths, groups) == theirs
    seen = {"outputs": outputs, "rounds": len(rounds), "igmp": len(punted), "thinned": sum(thinned)}
    seen["paths"] = sum(bool(arrival) + len(reports) for arrival, reports in paths)
    seen["snooped"] = sum(load.dropped for load in groups)
    print(json.dumps(seen | {"reasons": sorted({reason.name for _, reason in drops})}))
