"""The nodes' readings as Prometheus metrics."""

import asyncio
import re
import socket
import ssl
from collections.abc import Iterable
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

from prometheus_client import Metric, generate_latest

from weircast.api.sampling import Sample, Sampler

_SCRAPE_TIMEOUT_S = 10
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Families(NamedTuple):
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def exposition(samples: Iterable[Sample]) -> bytes:
    families: dict[str, Metric] = {}
    for node, role, _, readings in samples:
        for session, metric, value, port, group, source in readings:
            name = "weircast_" + re.sub(r"\W", "_", metric, flags=re.ASCII)
            labels = {"node": node, "role": role, "session": session, "port": port}
            labels |= {"group": group, "source": source}
            if isinstance(value, str):
                name, labels["value"], value = f"{name}_info", value, 1
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(name.removesuffix("_total"), metric, kind)
            families[name].add_sample(name, {k: v for k, v in labels.items() if v}, value)
    return generate_latest(_Families(families.values()))


async def start_metrics(
    listener: socket.socket, context: ssl.SSLContext | None, sampler: Sampler
) -> asyncio.Server:
    # prometheus_client's own server shakes hands on its one accepting thread, so a single silent
    # peer would stop every scrape and the node's exit.
    return await asyncio.start_server(partial(_answer, sampler), sock=listener, ssl=context)


async def _answer(
    sampler: Sampler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    gone = OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError
    with closing(writer), suppress(*gone):
        async with asyncio.timeout(_SCRAPE_TIMEOUT_S):
            request = await reader.readuntil(b"\r\n\r\n")
            if re.match(rb"GET /metrics[ ?]", request):
                status, body = "200 OK", exposition(await sampler.samples())
            else:
                status, body = "404 Not Found", b"Try GET /metrics\n"
            head = f"Content-Type: {_CONTENT_TYPE}\r\nContent-Length: {len(body)}\r\n"
            writer.write(f"HTTP/1.1 {status}\r\n{head}Connection: close\r\n\r\n".encode() + body)
            await writer.drain()
