"""FLMCC: Zhang, Yuan and Liu (2006). Equation and section numbers are the paper's."""

from weircast.schemes.base import Scheme
from weircast.schemes.flmcc.messages import EXTENSION_BYTES
from weircast.schemes.flmcc.params import FlmccParams
from weircast.schemes.flmcc.receiver import FlmccReceiver
from weircast.schemes.flmcc.source import FlmccSource

__all__ = ["FLMCC"]

FLMCC = Scheme(
    "flmcc", FlmccParams, FlmccSource, FlmccReceiver, extension_bytes=EXTENSION_BYTES, max_sources=1
)
