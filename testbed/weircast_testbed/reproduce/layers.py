"""The layers that a receiver held through a run."""

from itertools import pairwise
from typing import Any, NamedTuple

from weircast_testbed.results.store import Result


class Stay(NamedTuple):
    layers: int
    began_s: float
    ended_s: float


def layer_changes(receiver: str, result: Result) -> list[dict[str, Any]]:
    events = result.summary["events"]
    return [event for event in events if (event["kind"], event["node"]) == ("layers", receiver)]


def stays(receiver: str, result: Result) -> list[Stay]:
    changes = [(event["time_s"], event["value"]) for event in layer_changes(receiver, result)]
    steps = pairwise([(0.0, 1), *changes, (result.layout.scenario.duration, 0)])
    return [Stay(layers, began_s, ended_s) for (began_s, layers), (ended_s, _) in steps]
