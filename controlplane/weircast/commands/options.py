"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

api_option = click.option(
    "--api",
    metavar="ADDRESS",
    help="unix:PATH or HOST:PORT. By default, the only experiment or node that is running.",
)


def serving_options(command: F) -> F:
    """Adds `api` and `metrics`, for a command that runs nodes."""
    api = click.option("--api", metavar="ADDRESS", help="Serve the API on unix:PATH or HOST:PORT.")
    metrics = click.option("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics.")
    return api(metrics(command))
