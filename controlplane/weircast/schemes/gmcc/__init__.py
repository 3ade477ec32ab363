"""GMCC: Li and Kalyanaraman (2003). Section and equation numbers are the paper's."""

from functools import partial

from weircast.schemes.base import Scheme
from weircast.schemes.gmcc.packets import EXTENSION_BYTES
from weircast.schemes.gmcc.params import GmccParams
from weircast.schemes.gmcc.rate import Aimd, RateLaw
from weircast.schemes.gmcc.receiver import GmccReceiver
from weircast.schemes.gmcc.source import GmccSource

__all__ = ["GMCC", "Aimd", "GmccParams", "RateLaw", "gmcc_with"]


def gmcc_with(name: str, law: type[RateLaw], params: type[GmccParams] = GmccParams) -> Scheme:
    """GMCC with `law` in charge of the rate within each layer."""
    return Scheme(
        name,
        params,
        partial(GmccSource, law),
        GmccReceiver,
        extension_bytes=EXTENSION_BYTES,
        max_sources=1,
    )


GMCC = gmcc_with("gmcc", Aimd)
