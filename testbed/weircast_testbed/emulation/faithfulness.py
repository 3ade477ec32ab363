"""Finds the ways in which the machine, and not the scenario, shaped a run."""

from weircast_testbed.emulation.network import EmulatedNetwork
from weircast_testbed.emulation.timescale import has_tcp, next_step
from weircast_testbed.experiment import Experiment

TOLERATED = 0.01
"""The part of rounds, of frames or of sending time that may be late."""


def find_faults(experiment: Experiment, network: EmulatedNetwork) -> list[str]:
    faults = []
    for what, nodes in (
        ("control rounds", list(experiment.controllers.values())),
        ("FCPs", experiment.sources),
    ):
        late, total = sum(node.late_rounds for node in nodes), sum(node.rounds for node in nodes)
        if late > TOLERATED * total:
            faults.append(f"{late:,} of {total:,} {what} were more than a period late")
    forgone = [source.forgone_s for source in experiment.sources]
    forgone += [flow.pacer.forgone_s for flow in network.udp_flows]
    if max(forgone, default=0) > TOLERATED * max(0, network.clock.now()):
        faults.append(f"a sender fell behind, and lost {max(forgone):.3g} s of sending time")
    frames, late_frames, _ = network.fabric.wires.stats()
    if late_frames > TOLERATED * frames:
        faults.append(f"{late_frames:,} of {frames:,} frames took longer than their link's delay")
    faults += [
        f"{n:,} packets were lost {place}" for place, n in network.machine_losses().items() if n
    ]
    if has_tcp(experiment.layout):
        if faults:
            faults.append(
                "TCP needs a time scale of 1: use lower rates, an idle machine or --target sim"
            )
        if network.time_scale != 1:
            faults.append("TCP's timers do not follow the time scale: use --time-scale 1")
    elif faults:
        faults.append(f"try --time-scale {next_step(2 * network.time_scale):g}, or an idle machine")
    return faults
