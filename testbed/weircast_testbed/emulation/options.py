"""How to emulate a scenario, beyond what the scenario itself says."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    time_scale: float | None = None
    """By default, one that this machine can hold, and a slower one if the run falls behind."""
    pcap: bool = False
    cli: bool = False
    api: str | None = None
    """Where the gRPC API listens; by default a socket that `weircast tune` finds by itself."""
    metrics: str | None = None
    """Where Prometheus metrics are served; by default nowhere."""
    companion: str | None = None
    """For benchmarks and tests: `module:function`, a coroutine function that runs beside the
    experiment with (experiment, network, folder). The run ends when it returns."""
    gives_up: bool = False
    """If it falls behind, the run stops and leaves no result, so that it can start again."""
