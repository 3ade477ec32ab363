"""Turns the verifier's refusal, which runs to thousands of lines, into a few and a log file."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from weircast.errors import WeircastError
from weircast.runtime.cache import cache_folder

_LINES_SHOWN = 3
_LONGEST_LINE = 160


@contextmanager
def explaining_refusal(what: str) -> Iterator[None]:
    with tempfile.TemporaryFile() as output:
        try:
            with _standard_error_in(output):
                yield
        except Exception as error:  # BCC raises nothing narrower
            output.seek(0)
            said, log = output.read(), cache_folder() / "ebpf-verifier.log"
            log.write_bytes(said)
            lines = _last_words(said.decode(errors="replace")) or [str(error)]
            shown = "".join(f"\n  {line[:_LONGEST_LINE]}" for line in lines)
            raise WeircastError(
                f"the kernel refused {what}:{shown}\nThe verifier's whole log is in {log}"
            ) from None


def _last_words(log: str) -> list[str]:
    """The reason comes just before the verifier's statistics."""
    before_statistics = log.rpartition("\nprocessed ")[0] or log
    return [line for line in before_statistics.splitlines() if line.strip()][-_LINES_SHOWN:]


@contextmanager
def _standard_error_in(file: IO[bytes]) -> Iterator[None]:
    """BCC prints from C, so it is the descriptor that must move."""
    sys.stderr.flush()
    before = os.dup(2)
    os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(before, 2)
        os.close(before)
