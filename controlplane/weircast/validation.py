"""Strict models whose errors name one field, in plain words."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from weircast.errors import FieldError, unknown

M = TypeVar("M", bound=BaseModel)

_WORDING = {
    "missing": "is required",
    "model_type": "must be a mapping of keys to values",
    "dict_type": "must be a mapping of keys to values",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "string_type": "must be a single name or word",
    "too_short": "has too few entries",
}


class Model(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )


def validate(model: type[M], values: object) -> M:
    """Build a model, or raise FieldError for the most telling fault."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing; the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path, kind = error["loc"], error["type"]
    cause = error.get("ctx", {}).get("error")
    if kind == "extra_forbidden":
        raise FieldError(path, unknown("key", str(path[-1]), _keys(model, path[:-1])))
    if kind == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        raise FieldError(path, unknown("value", str(error["input"]), choices))
    if cause is not None or kind in _WORDING:
        raise FieldError(path, str(cause) if cause else _WORDING[kind])
    raise FieldError(path, f"{error['input']!r} {error['msg'].removeprefix('Input ')}")


def fields_of(model: type[BaseModel]) -> Mapping[str, Any]:
    """The keys that a user may write, with their annotations."""
    fields = model.model_fields.items()
    return {field.alias or name: field.annotation for name, field in fields if not field.exclude}


def _keys(model: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    for part in path:
        model = next(_models_in(fields_of(model).get(str(part))), model)
    return list(fields_of(model))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
