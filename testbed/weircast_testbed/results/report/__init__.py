"""One self-contained HTML page about a run, made from its stored result alone."""

from weircast_testbed.results.report.run import write_report

__all__ = ["write_report"]
