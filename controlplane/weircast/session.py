"""A session as every node knows it: addresses, a scheme, and parameters that may vary by node."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from weircast.config.validation import fields_of, validate
from weircast.errors import FieldError, InputError, unknown
from weircast.packets.wire import DATA_OVERHEAD_BYTES
from weircast.schemes.base import Queueing, Scheme
from weircast.schemes.params import Params, PathFacts

DEFAULT = "default"

Settings = Mapping[str, str | Mapping[str, str]]
"""Parameters as the user wrote them: one text, or a text for each node and for `default`."""


@dataclass(frozen=True)
class Session:
    """Valid by construction: a wrong setting raises FieldError."""

    name: str
    id: int
    scheme: Scheme
    group: int
    """The first of the session's consecutive IPv4 groups."""
    sources: tuple[int, ...]
    settings: Settings = field(default_factory=dict)
    path: PathFacts = field(default_factory=PathFacts)
    _params: dict[str, Params] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        known = fields_of(self.scheme.params)
        nodes = {DEFAULT: None}
        for key, value in self.settings.items():
            if key not in known:
                raise FieldError((key,), unknown(f"{self.scheme.name} parameter", key, known))
            if not isinstance(value, str):
                if key in self.scheme.params.uniform and value.keys() - {DEFAULT}:
                    raise FieldError((key,), "must be the same on every node")
                nodes |= dict.fromkeys(value)
        object.__setattr__(self, "_params", {node: self._resolve(node) for node in nodes})
        if self.params().packet_size < (least := DATA_OVERHEAD_BYTES + self.scheme.extension_bytes):
            raise FieldError(("packet_size",), f"must be at least {least}B for {self.scheme.name}")

    def params(self, node: str = DEFAULT) -> Any:
        """The scheme's parameters at one node, with defaults filled in."""
        return self._params.get(node, self._params[DEFAULT])

    @property
    def groups(self) -> range:
        return range(self.group, self.group + self.params().groups)

    @property
    def has_one_rate(self) -> bool:
        """Whether every receiver gets the same, with neither layers nor thinning."""
        return len(self.groups) == 1 and self.scheme.queueing is not Queueing.METERED

    def check_nodes(self, nodes: Collection[str]) -> None:
        """Refuse a setting for a node that does not exist."""
        for key, value in self.settings.items():
            for node in () if isinstance(value, str) else value:
                if node != DEFAULT and node not in nodes:
                    raise FieldError((key, node), unknown("node", node, nodes))

    def tuned(self, changes: Settings, scheme: Scheme | None = None) -> Self:
        """This session after a live change, which is validated whole.

        A plain value replaces the setting at every node, and a mapping only at those it names.
        A new scheme keeps the settings that it knows.
        """
        scheme = scheme or self.scheme
        if not self.scheme.can_become(scheme):
            raise InputError(
                f"{self.scheme.name} and {scheme.name} use different packets or queues, "
                "so a running session cannot change from one to the other"
            )
        settings = dict(known_settings(scheme, self.settings))
        for key, value in changes.items():
            if isinstance(value, str):
                settings[key] = value
            else:
                before = settings.get(key, {})
                settings[key] = {
                    **({DEFAULT: before} if isinstance(before, str) else before),
                    **value,
                }
        tuned = replace(self, scheme=scheme, settings=settings)
        if tuned.groups != self.groups:
            raise InputError("the number of layers cannot change while the session runs")
        if tuned.params().packet_size != self.params().packet_size:
            raise FieldError(("packet_size",), "cannot change while the session runs")
        return tuned

    def _resolve(self, node: str) -> Params:
        values: dict[str, object] = {"path": self.path}
        for key, value in self.settings.items():
            chosen = value if isinstance(value, str) else value.get(node, value.get(DEFAULT))
            if chosen is not None:
                values[key] = chosen
        try:
            return validate(self.scheme.params, values)
        except FieldError as error:
            # A check across parameters has no field of its own; its message names one first.
            first_word = error.problem.partition(" ")[0]
            path = error.path or ((first_word,) if first_word in self.settings else ())
            if path and not isinstance(self.settings.get(str(path[0]), ""), str):
                path = (*path, node)
            raise FieldError(path, error.problem) from None


def known_settings(scheme: Scheme, settings: Settings) -> Settings:
    known = fields_of(scheme.params)
    return {key: value for key, value in settings.items() if key in known}
