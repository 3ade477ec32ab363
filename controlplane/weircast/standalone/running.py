"""Runs a node so that it cannot fail in silence."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from weircast.errors import WeircastError
from weircast.runtime import realtime


def run_node(main: Coroutine[Any, Any, None]) -> None:
    """A timer that has raised never rings again, so that ends the node, with the reason."""
    failures: list[object] = []

    async def guarded() -> None:
        task = asyncio.create_task(main)

        def on_exception(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
            if "handle" not in context:  # one of the API's callers, and not the node
                loop.default_exception_handler(context)
            elif not failures:
                failures.append(context.get("exception"))
                task.cancel()

        asyncio.get_running_loop().set_exception_handler(on_exception)
        try:
            await task
        except asyncio.CancelledError:
            if not failures:
                raise
            (failure,) = failures
            reason = failure if isinstance(failure, WeircastError) else repr(failure)
            raise WeircastError(f"the node failed: {reason}") from None

    realtime.run(guarded())
