"""Errors that the command line shows as one message, with no traceback."""

from collections.abc import Iterable
from difflib import SequenceMatcher
from heapq import nlargest
from itertools import pairwise

_MOST_CHARACTERS = 600
_CLOSELY_COMPARED = 200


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
        return _fit(f"{place.removeprefix('.')}: {self.problem}" if place else self.problem)

    def under(self, *parents: str | int) -> "FieldError":
        return FieldError((*parents, *self.path), self.problem)


def _fit(message: str) -> str:
    """One line that a terminal shows as it is, however long or odd the value that it quotes."""
    if len(message) > _MOST_CHARACTERS:
        message = f"{message[: _MOST_CHARACTERS // 3]}…{message[-_MOST_CHARACTERS // 3 :]}"
    return printable(message)


def printable(text: str) -> str:
    """With escapes for whatever a terminal would not show as it is."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def similarity(name: str, other: str) -> float:
    """From 0 to 1, whatever the letter case."""
    return SequenceMatcher(None, name.casefold()[-80:], other.casefold()[-80:]).ratio()


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Word a complaint about a name, with the nearest valid one."""
    # Among thousands of names, shared pairs of letters pick the few worth a slower look.
    pairs = _letter_pairs(name)
    likely = nlargest(_CLOSELY_COMPARED, known, lambda each: -len(pairs ^ _letter_pairs(each)))
    nearest = max(likely, key=lambda each: similarity(name, each), default=None)
    hint = "" if nearest is None else f"; the nearest is {nearest!r}"
    return f"unknown {kind} {name!r}{hint}"


def _letter_pairs(name: str) -> set[tuple[str, str]]:
    return set(pairwise(name.casefold()))
