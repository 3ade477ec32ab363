"""Serves the API and the metrics for as long as an experiment or a node runs."""

import os
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager, nullcontext
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from weircast.api.addresses import Address, TcpAddress, UnixAddress, fresh_socket, parse_address
from weircast.api.deployment import Deployment, Reload, ShellTarget
from weircast.api.sampling import Sampler
from weircast.api.service import ControlService
from weircast.api.tls import identity_for
from weircast.api.v1 import control_pb2, control_pb2_grpc
from weircast.errors import InputError, WeircastError

__all__ = ["Deployment", "ShellTarget", "check_addresses", "serve"]

_SERVICE = control_pb2.DESCRIPTOR.services_by_name["Control"].full_name
_GRACE_S = 0.5
_OPTIONS = [
    ("grpc.so_reuseport", 0),  # or two runs would share a port, and each get half of the calls
    ("grpc.max_receive_message_length", 64_000),
]


def check_addresses(api: str | None, metrics: str | None) -> None:
    """Raise InputError for an address that is malformed, unsafe or taken."""
    addresses = [_checked(text) for text in (api, metrics) if text is not None]
    if metrics is not None and isinstance(addresses[-1], UnixAddress):
        raise InputError("Prometheus scrapes over TCP: give the metrics HOST:PORT")
    if api and metrics and addresses[0] == addresses[1] and not api.endswith(":0"):
        raise InputError("the API and the metrics each need an address of their own")
    for address in addresses:
        if isinstance(address, TcpAddress):
            _listen(address).close()


@asynccontextmanager
async def serve(
    deployment: Deployment,
    api: str | None,
    metrics: str | None,
    shells: Mapping[str, ShellTarget],
    *,
    outside: Callable[[], AbstractContextManager[object]] = nullcontext,
    on_use: Callable[[], None] = lambda: None,
    reload: Reload | None = None,
) -> AsyncIterator[str]:
    """Yields the API's address. It also listens where `tune` and `watch` look by themselves.

    Listening sockets are made under `outside()`. `on_use` is called when a client tunes, or
    asks what it must know to tune or to open a shell.
    """
    sampler = Sampler(deployment)
    service = ControlService(deployment, sampler, shells, on_use, reload)
    server = grpc.aio.server(options=_OPTIONS)
    control_pb2_grpc.add_ControlServicer_to_server(service, server)  # type: ignore[no-untyped-call]
    wellness = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(wellness, server)
    await wellness.set(_SERVICE, health_pb2.HealthCheckResponse.SERVING)
    names = _SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME
    reflection.enable_server_reflection(names, server)
    async with AsyncExitStack() as stack:
        for wanted in (fresh_socket(), *([] if api is None else [_checked(api)])):
            with outside():
                address = _bind(server, wanted)
            if isinstance(address, UnixAddress):
                stack.callback(address.path.unlink, missing_ok=True)
        await server.start()
        stack.push_async_callback(server.stop, _GRACE_S)
        stack.push_async_callback(wellness.enter_graceful_shutdown)
        stack.callback(service.end_streams)
        if metrics is not None:
            from weircast.api.metrics import start_metrics

            scraped = _checked(metrics)
            assert isinstance(scraped, TcpAddress), "check_addresses refuses any other"
            identity = identity_for(scraped)
            context = identity.server_context() if identity else None
            with outside():
                listener = _listen(scraped)
            stack.callback((await start_metrics(listener, context, sampler)).close)
        yield str(address)


def _checked(text: str) -> Address:
    address = parse_address(text)
    if isinstance(address, TcpAddress):
        if address.ip is None:
            raise InputError(f"{text}: to listen, give an IP address and not a name")
        identity_for(address)
        return TcpAddress(str(address.ip), address.port)
    path = address.path
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{text}: {path.parent} is not a folder that this user can write to")
    # gRPC would remove whatever socket is there, even one in use.
    if os.path.lexists(path) and (not path.is_socket() or address.is_listening()):
        raise InputError(f"{text}: already in use")
    return address


def _listen(address: TcpAddress) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        raise InputError(f"cannot listen on {address}: {os.strerror(error.errno or 0)}") from None


def _bind(server: Any, address: Address) -> Address:
    """Returns the address with the port that was chosen, if it asked for any."""
    identity = identity_for(address)
    umask = os.umask(0o077)  # so that there is no moment at which others could connect
    try:
        if identity:
            authority, certificate, key = (path.read_bytes() for path in identity)
            credentials = grpc.ssl_server_credentials(
                [(key, certificate)], authority, require_client_auth=True
            )
            port = server.add_secure_port(address.target, credentials)
        else:
            port = server.add_insecure_port(address.target)
    except RuntimeError:
        raise WeircastError(f"cannot listen on {address}") from None
    finally:
        os.umask(umask)
    if isinstance(address, TcpAddress):
        return address._replace(port=port)
    address.path.chmod(0o600)
    return address
