"""Turns pydantic's findings into one sentence in the words of the TOML file."""

import json
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from structwatch.daemon.config.table import KeyPath, SettingError

_REQUIREMENTS = {
    "greater_than": "must be more than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "path_type": "must be a path in quotes",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "literal_error": "must be {expected}",
}
_HEADINGS = {
    "structure": "[[structure]]",
    "hook": "[[hook]]",
    "model": "[structure.model]",
    "channel": "[[structure.channel]]",
    "state": "[structure.model.state.<name>]",
    "spring": "[[structure.model.spring]]",
}


def explain(failure: ValidationError, document: dict[str, Any]) -> str:
    """The first problem as `key: what is wrong and how to mend it`."""
    error = failure.errors()[0]
    key: KeyPath = error["loc"]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        key += cause.key
    elif error["type"].startswith("union_tag"):
        key += ("kind",)
    return f"{_spell_key(key, document)}: {cause or _describe(error)}"


def _describe(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    heading = _HEADINGS.get(str(error["loc"][-1]))
    match error["type"]:
        case "missing" | "too_short" if heading:
            return f"is missing; add a {heading} table"
        case "list_type" | "model_type" if heading:
            return f"must be written as a {heading} table"
        case "missing" | "union_tag_not_found":
            return "is missing; add it"
        case "too_short":
            return "is empty; give it at least one value"
        case "union_tag_invalid":
            return f'must be one of {context["expected_tags"]}, not "{context["tag"]}"'.replace(
                "'", '"'
            )
        case kind if kind in _REQUIREMENTS:
            requirement = _REQUIREMENTS[kind].format(**context).replace("'", '"')
            return f"{requirement}, not {_spell_value(error['input'])}"
    return error["msg"]


def _spell_key(key: KeyPath, document: dict[str, Any]) -> str:
    """Such as `structure["frame"].model.mass[2]`: an item goes by its name, or counts from 1."""
    spelt = ""
    node: Any = document
    for position, step in enumerate(key, start=1):
        if isinstance(step, int):
            node = node[step]
            name = node.get("name") if isinstance(node, dict) else None
            spelt += f"[{_spell_value(name) if isinstance(name, str) else step + 1}]"
        # pydantic puts the kind of a tagged table into the path, where the file has no such key.
        elif (step in node and not _is_tag(step, node, key[position:])) or position == len(key):
            node = node.get(step)
            spelt += f".{step}"
    return spelt.removeprefix(".")


def _is_tag(step: str, table: dict[str, Any], rest: KeyPath) -> bool:
    """A command hook's kind is also one of its keys."""
    return step == table.get("kind") and not (rest and isinstance(rest[0], int))


def _spell_value(value: object) -> str:
    match value:
        case dict():
            return "a table"
        case list():
            return "a list"
        case str() | bool():
            return json.dumps(value, ensure_ascii=False)
    return str(value)
