"""Changes to the text of `campaign.toml` that keep its comments and layout."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

Changes = Mapping[tuple[str, ...], object]


def edited(text: str, changes: Changes) -> str:
    """The text with each key path set to its value. None removes the key."""
    windows_lines = "\r\n" in text
    document = tomlkit.parse(text.replace("\r\n", "\n"))
    for (*parents, key), value in changes.items():
        table: Any = document
        for depth, name in enumerate(parents):
            if value is None and not isinstance(table.get(name), dict):
                break
            table = _child_table(table, name, inline=depth > 0)
        else:
            if value is not None:
                table[key] = value
            elif key in table:
                del table[key]
    result = tomlkit.dumps(document)
    return result.replace("\n", "\r\n") if windows_lines else result


def _child_table(table: Any, name: str, inline: bool) -> Any:
    if name not in table:
        table[name] = tomlkit.inline_table() if inline else tomlkit.table()
    elif not isinstance(table[name], dict):
        table[name] = _spaced({"column": table[name].unwrap()})  # the long form of `co2 = "CO2"`
    return table[name]


def _spaced(values: Mapping[str, object]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update(values)
    return table
