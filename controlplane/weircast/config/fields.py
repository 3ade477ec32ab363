"""Kinds of value that scenarios and node configs share."""

import unicodedata
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

MAX_NAME_CHARACTERS = 200


def clean_name(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if not 0 < len(text) <= MAX_NAME_CHARACTERS:
        raise ValueError(f"a name must have from 1 to {MAX_NAME_CHARACTERS} characters")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise ValueError(f"{text!r} holds a control character")
    return text


def lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _setting(value: object) -> object:
    if isinstance(value, dict) and all(isinstance(each, str) for each in value.values()):
        return {clean_name(node): each for node, each in value.items()}
    if not isinstance(value, str):
        raise ValueError("must be one value, or a mapping from node names to values")
    return value


Name = Annotated[str, AfterValidator(clean_name)]
Word = Annotated[str, BeforeValidator(lower)]
_Scalar = str | float | bool
Setting = Annotated[
    str | dict[str, str],
    BeforeValidator(_setting, json_schema_input_type=_Scalar | dict[str, _Scalar]),
]
