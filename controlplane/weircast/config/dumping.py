"""Writes plain values as YAML, with each list or mapping of scalars on one line.

`yaml.dump` gives the same text, but works out afresh how to write each scalar, which is slow.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import Any

import yaml

_Dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_REPRESENTER, _RESOLVER = yaml.representer.SafeRepresenter(), yaml.resolver.Resolver()


def dump_document(content: dict[str, Any]) -> str:
    start = yaml.StreamStartEvent(), yaml.DocumentStartEvent()
    events = chain(start, _events(content), (yaml.DocumentEndEvent(), yaml.StreamEndEvent()))
    text: str = yaml.emit(events, Dumper=_Dumper, allow_unicode=True, width=200)
    return text


def _events(collection: Any) -> Iterator[yaml.Event]:
    is_mapping = isinstance(collection, dict)
    items = list(chain.from_iterable(collection.items())) if is_mapping else collection
    is_flat = {dict, list}.isdisjoint(map(type, items))
    start = yaml.MappingStartEvent if is_mapping else yaml.SequenceStartEvent
    yield start(None, None, implicit=True, flow_style=is_flat)
    for item in items:
        if type(item) in (dict, list):
            yield from _events(item)
        else:
            yield _scalar(item)
    yield yaml.MappingEndEvent() if is_mapping else yaml.SequenceEndEvent()


@lru_cache(256, typed=True)
def _scalar(value: object) -> yaml.ScalarEvent:
    """Text is quoted if it would read as anything else."""
    node = _REPRESENTER.represent_data(value)
    tag_if_bare = _RESOLVER.resolve(yaml.ScalarNode, node.value, (True, False))
    implicit = tag_if_bare == node.tag, isinstance(value, str)
    return yaml.ScalarEvent(None, node.tag, implicit, node.value)
