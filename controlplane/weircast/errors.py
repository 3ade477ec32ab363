"""Errors that the command line shows as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class WeircastError(Exception):
    """Something failed for a reason that the message states."""

    exit_code = 1


class InputError(WeircastError):
    """The user's input is wrong, and nothing was changed."""

    exit_code = 2


class UnavailableError(WeircastError):
    """The machine lacks something. The message says how to get it."""


class FieldError(InputError):
    """One value is wrong. `path` leads to it, so that a loader can name its line."""

    def __init__(self, path: tuple[str | int, ...], problem: str) -> None:
        super().__init__(path, problem)
        self.path = path
        self.problem = problem

    def __str__(self) -> str:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.path)
        return f"{place.removeprefix('.')}: {self.problem}" if place else self.problem

    def under(self, *parents: str | int) -> "FieldError":
        return FieldError((*parents, *self.path), self.problem)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Word a complaint about a name, with the nearest valid one."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold()[:80], by_folded, n=1, cutoff=0)
    hint = f"; the nearest is {by_folded[nearest[0]]!r}" if nearest else ""
    return f"unknown {kind} {name!r}{hint}"
