"""Internal modules that have moved, so that the recorder also runs on a release from before."""

try:
    from weircast.packets import igmp, wire
except ModuleNotFoundError:
    from weircast import igmp, wire

__all__ = ["igmp", "wire"]
