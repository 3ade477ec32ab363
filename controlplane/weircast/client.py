"""A client for the API of a running experiment or node. This module is public: see docs/live.md."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import grpc

from weircast.api.addresses import Address, parse_address, running
from weircast.api.parameters import as_text
from weircast.api.tls import identity_for
from weircast.api.v1 import control_pb2 as pb
from weircast.api.v1.control_pb2_grpc import ControlStub
from weircast.errors import InputError, WeircastError

__all__ = ["Client", "InputError", "WeircastError"]

_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.max_receive_message_length", 64_000_000)]
_LONGEST_INTERVAL_S = 3600
_LONGEST_REST_S = 5
"""By how much a busy server may put off its next readings."""
_REFUSALS = grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.NOT_FOUND


class Client:
    """A refused request raises InputError and changes nothing. Other faults raise WeircastError."""

    def __init__(
        self, address: str | None = None, *, tls: str | Path | None = None, timeout_s: float = 10
    ) -> None:
        """With no address, finds the only experiment or node that runs on this machine.

        `tls` is a folder with ca.pem, cert.pem and key.pem; by default $WEIRCAST_TLS_DIR.
        """
        place = _the_only_one() if address is None else parse_address(address)
        self.address = str(place)
        self._timeout_s = timeout_s
        if identity := identity_for(place, tls):
            authority, certificate, key = (path.read_bytes() for path in identity)
            credentials = grpc.ssl_channel_credentials(authority, key, certificate)
            self._channel = grpc.secure_channel(place.target, credentials, _OPTIONS)
        else:
            self._channel = grpc.insecure_channel(place.target, _OPTIONS)
        self._stub: Any = ControlStub(self._channel)  # type: ignore[no-untyped-call]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def sessions(self) -> list[pb.Session]:
        with self._plain_errors():
            request = pb.ListSessionsRequest()
            return list(self._stub.ListSessions(request, self._timeout_s).sessions)

    def nodes(self) -> list[pb.Node]:
        with self._plain_errors():
            return list(self._stub.ListNodes(pb.ListNodesRequest(), self._timeout_s).nodes)

    def describe(self, session: str, *, node: str | None = None) -> pb.Parameters:
        """The scheme and each parameter, with its meaning and the nodes at which it differs."""
        with self._plain_errors():
            request = pb.GetParametersRequest(session=session, node=node)
            described: pb.Parameters = self._stub.GetParameters(request, self._timeout_s)
            return described

    def get(self, session: str, *, node: str | None = None) -> dict[str, str]:
        """`scheme` and each parameter, as text with units."""
        return _values(self.describe(session, node=node))

    def set(
        self,
        session: str,
        values: Mapping[str, object],
        *,
        node: str | None = None,
        validate_only: bool = False,
    ) -> dict[str, str]:
        """Change parameters, and `scheme` too, all at once. Returns what `get` now would."""
        texts = {key: as_text(value) for key, value in values.items()}
        if texts.get("scheme") == "":
            raise InputError("scheme: needs the name of a scheme")
        with self._plain_errors():
            request = pb.SetParametersRequest(
                session=session,
                node=node,
                scheme=texts.pop("scheme", None),
                values=texts,
                validate_only=validate_only,
            )
            return _values(self._stub.SetParameters(request, self._timeout_s))

    def reload(self, *, validate_only: bool = False) -> list[str]:
        """Have a switch read its config again. Returns the changes, in words."""
        with self._plain_errors():
            request = pb.ReloadRequest(validate_only=validate_only)
            return list(self._stub.Reload(request, self._timeout_s).changes)

    def telemetry(self, interval_s: float = 1.0) -> Iterator[pb.Telemetry]:
        """Every node's readings, until the nodes stop. Silence raises WeircastError."""
        stream = self._stub.StreamTelemetry(pb.StreamTelemetryRequest(interval_s=interval_s))
        # The server refuses an interval out of range, and the wait for that must be a number.
        patience_s = (
            min(_LONGEST_INTERVAL_S, max(1.0, interval_s)) + _LONGEST_REST_S + self._timeout_s
        )
        try:
            while (message := self._next(stream, patience_s)) is not None:
                yield message
        finally:
            stream.cancel()

    def _next(self, stream: Any, patience_s: float) -> pb.Telemetry | None:
        """A link that dies says nothing, so the wait must have an end of its own."""
        timer = threading.Timer(patience_s, stream.cancel)
        timer.daemon = True
        timer.start()
        try:
            with self._plain_errors():
                return next(stream, None)
        except WeircastError:
            if not stream.cancelled():
                raise
            raise WeircastError(f"{self.address}: nothing came for {patience_s:g} s") from None
        finally:
            timer.cancel()

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except UnicodeEncodeError as error:
            raise InputError(f"{error.object!r} is not valid text") from None
        except grpc.RpcError as error:
            if error.code() in _REFUSALS:
                raise InputError(error.details()) from None
            if error.code() is grpc.StatusCode.UNIMPLEMENTED:
                raise WeircastError(f"{self.address} runs a release that cannot do this") from None
            raise WeircastError(f"{self.address}: {error.details()}") from None


def _values(described: pb.Parameters) -> dict[str, str]:
    return {"scheme": described.scheme} | {each.name: each.value for each in described.parameters}


def _the_only_one() -> Address:
    found = running()
    if len(found) > 1:
        choices = "".join(f"\n  {address}  {_summary(address)}" for address in found)
        raise InputError(f"{len(found)} are running; choose one with --api:{choices}")
    return found[0]


def _summary(address: Address) -> str:
    try:
        with Client(str(address), timeout_s=2) as client:
            nodes = [node.name for node in client.nodes()]
            sessions = [session.name for session in client.sessions()]
    except WeircastError:
        return "does not answer"
    shown = ", ".join(nodes[:4]) + (", ..." if nodes[4:] else "")
    return f"sessions: {', '.join(sessions)}; nodes: {shown}"
