"""The methods of weircast.v1.Control. They run on the nodes' own event loop, between rounds."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import suppress
from ipaddress import IPv4Address
from typing import Any, NoReturn

from grpc import StatusCode

from weircast.api import parameters
from weircast.api.deployment import Deployment, Reload, ShellTarget
from weircast.api.sampling import LEAST_INTERVAL_S, Sample, Sampler
from weircast.api.v1 import control_pb2 as pb
from weircast.errors import InputError, WeircastError, unknown
from weircast.node import Role
from weircast.session import Session

MAX_READERS = 32
_LONGEST_INTERVAL_S = 3600
_ROLES = {"source": pb.ROLE_SOURCE, "switch": pb.ROLE_SWITCH, "receiver": pb.ROLE_RECEIVER}


class ControlService:
    def __init__(
        self,
        deployment: Deployment,
        sampler: Sampler,
        shells: Mapping[str, ShellTarget],
        on_use: Callable[[], None],
        reload: Reload | None,
    ) -> None:
        self._deployment = deployment
        self._sampler = sampler
        self._shells = shells
        self._on_use = on_use
        self._reload = reload
        self._readers = 0
        self._ended = asyncio.Event()
        self._latest: tuple[list[Sample], pb.Telemetry] = [], pb.Telemetry()

    def end_streams(self) -> None:
        self._ended.set()

    async def ListSessions(
        self, request: pb.ListSessionsRequest, context: Any
    ) -> pb.ListSessionsResponse:
        return pb.ListSessionsResponse(
            sessions=[
                pb.Session(
                    name=session.name,
                    id=session.id,
                    scheme=session.scheme.name,
                    groups=[str(IPv4Address(group)) for group in session.groups],
                    sources=[str(IPv4Address(source)) for source in session.sources],
                )
                for session in self._deployment.sessions.values()
            ]
        )

    async def ListNodes(self, request: pb.ListNodesRequest, context: Any) -> pb.ListNodesResponse:
        self._on_use()
        sessions: dict[tuple[str, Role], list[str]] = {}
        for node in self._deployment.nodes:
            sessions.setdefault((node.name, node.role), []).extend(node.sessions)
        return pb.ListNodesResponse(
            nodes=[
                pb.Node(name=name, role=_ROLES[role], sessions=own, p4runtime=self._p4runtime(name))
                for (name, role), own in sessions.items()
            ]
        )

    async def GetParameters(self, request: pb.GetParametersRequest, context: Any) -> pb.Parameters:
        session = await self._find(request.session, request.node, context)
        return parameters.describe(session, request.node)

    async def SetParameters(self, request: pb.SetParametersRequest, context: Any) -> pb.Parameters:
        # Nothing yields between finding the session and tuning it, so no change is lost to another.
        session = await self._find(request.session, request.node, context)
        try:
            tuned, description = parameters.changed(session, request)
        except InputError as error:
            await _refuse(context, StatusCode.INVALID_ARGUMENT, str(error))
        if not request.validate_only:
            self._deployment.tune(tuned, description)
        return parameters.describe(tuned, request.node)

    async def Reload(self, request: pb.ReloadRequest, context: Any) -> pb.ReloadResponse:
        if self._reload is None:
            problem = "only `weircast switch` reloads; tune the others, or restart them"
            await _refuse(context, StatusCode.FAILED_PRECONDITION, problem)
        try:
            return pb.ReloadResponse(changes=await self._reload(request.validate_only))
        except InputError as error:
            await _refuse(context, StatusCode.INVALID_ARGUMENT, str(error))
        except (WeircastError, OSError) as error:
            await _refuse(context, StatusCode.INTERNAL, str(error))

    async def StreamTelemetry(
        self, request: pb.StreamTelemetryRequest, context: Any
    ) -> AsyncIterator[pb.Telemetry]:
        interval_s = request.interval_s or 1.0
        if not LEAST_INTERVAL_S <= interval_s <= _LONGEST_INTERVAL_S:
            problem = f"the interval must be from {LEAST_INTERVAL_S}s to {_LONGEST_INTERVAL_S}s"
            await _refuse(context, StatusCode.INVALID_ARGUMENT, problem)
        if self._readers >= MAX_READERS:
            problem = f"telemetry already has its limit of {MAX_READERS} readers"
            await _refuse(context, StatusCode.RESOURCE_EXHAUSTED, problem)
        self._readers += 1
        context.add_done_callback(self._reader_left)
        while not self._ended.is_set():
            # Flow control holds this line while the reader stalls, and nothing is sampled for it.
            yield await self._telemetry()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), interval_s)

    async def _telemetry(self) -> pb.Telemetry:
        samples = await self._sampler.samples()
        if samples is not self._latest[0]:
            self._latest = samples, pb.Telemetry(samples=map(_sample, samples))
        return self._latest[1]

    def _reader_left(self, context: Any) -> None:
        self._readers -= 1

    async def _find(self, name: str, node: str, context: Any) -> Session:
        self._on_use()
        sessions = self._deployment.sessions
        if name not in sessions:
            await _refuse(context, StatusCode.NOT_FOUND, unknown("session", name, sessions))
        members = [each.name for each in self._deployment.nodes if name in each.sessions]
        if node and node not in members:
            problem = f"{name!r}: {unknown('node', node, members)}"
            await _refuse(context, StatusCode.NOT_FOUND, problem)
        return sessions[name]

    def _p4runtime(self, switch: str) -> pb.P4Runtime | None:
        if switch not in self._shells:
            return None
        address, device_id, namespace = self._shells[switch]
        return pb.P4Runtime(address=address, device_id=device_id, network_namespace=namespace)


async def _refuse(context: Any, code: StatusCode, problem: str) -> NoReturn:
    # The message quotes the request, and clients drop a status of more than 8 kB.
    await context.abort(code, problem if len(problem) <= 600 else f"{problem[:600]}...")
    raise AssertionError("abort raises")


def _sample(sample: Sample) -> pb.Sample:
    message = pb.Sample(node=sample.node, role=_ROLES[sample.role], time_s=sample.time_s)
    for session, metric, value, port, group, source in sample.readings:
        reading = message.readings.add(
            session=session, metric=metric, port=port, group=group, source=source
        )
        if isinstance(value, str):
            reading.text = value
        else:
            reading.number = value
    return message
