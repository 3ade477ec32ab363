"""When a receiver holds too many layers (section 2.5)."""

from collections.abc import Mapping

from weircast.schemes.gmcc.params import GmccParams
from weircast.schemes.gmcc.stream import Stream

LEAVE = "leave: most congested in two layers"
LEAVE_BY_RATE = "leave: held below the rate of a lower layer"


def fits(layer: int, streams: Mapping[int, Stream], params: GmccParams) -> bool:
    """Whether the receiver clearly has room for the layer, so that a high TAF in it is noise.

    A higher layer that the receiver confines shows what its path gives one flow.
    """
    return params.is_revised and any(
        higher > layer and stream.outruns(streams[layer]) and stream.is_confined(params)
        for higher, stream in streams.items()
    )


def reason_to_leave(streams: Mapping[int, Stream], params: GmccParams) -> str | None:
    """`streams` has every joined layer."""
    if any(stream.samples_since_change < params.samples for stream in streams.values()):
        return None
    confined = [
        layer
        for layer, stream in streams.items()
        if stream.is_confined(params) and not fits(layer, streams, params)
    ]
    if len(confined) > 1:
        return LEAVE
    is_outrun = params.is_revised and any(
        streams[lower].outruns(streams[layer]) and streams[lower].matches_cr(params)
        for layer in confined
        for lower in range(layer)
    )
    return LEAVE_BY_RATE if is_outrun else None
